//! A device whose design has been checked, and its status.

use anyhow::{Context, Result, bail, ensure};
use serde_json::json;
use stimcore_cores::Design;
use stimcore_cores::design::{RegisterValue, suggest};
use stimcore_cores::link::{Host, Identity, Transport};
use stimcore_cores::soc::{self, Driver, Params, Stage};
use stimcore_hdl::Enumeration;
use stimcore_hdl::registers::RegisterMap;

use super::headstage::{HeadstageArgs, Simulated};
use super::line::Serial;
use super::link::{FarEnd, Link};
use super::setup::{Engine, Place};
use super::{chips, hertz, say, stimulation};

/// The format of `status --json`.
const STATUS_VERSION: u32 = 1;

pub struct Board {
    pub name: String,
    pub params: Params,
    pub map: RegisterMap,
    /// The values that the design gives some of them.
    pub settings: Vec<RegisterValue>,
    pub host: Link,
    pub is_simulated: bool,
    /// The far end of `host`, if it is a simulation with front-end chips.
    pub simulated: Option<Simulated>,
}

impl Board {
    /// `usual` simulates it, unless `place` says otherwise.
    pub fn open(place: &Place, headstage: &HeadstageArgs, usual: Engine) -> Result<Self> {
        let wanted = place.design.as_ref().or(place.sim.as_ref());
        let designs: Vec<Design> = match wanted {
            Some(design) => vec![Design::load(design)?],
            None => soc::KINDS[0]
                .presets
                .iter()
                .map(|p| Design::preset(p.name))
                .collect::<Result<_>>()?,
        };
        ensure!(
            designs[0].params::<Params>().is_ok(),
            "{} is a lone {} core, and a device holds a system; for a design that a board can take, \
             give `run --save-design` a system such as soc-icebreaker",
            designs[0].name(),
            designs[0].kind().name
        );
        // The presets share one baud rate.
        let baud = designs[0].params::<Params>()?.uart()?.baud();
        let modelled = place.sim.as_deref().map(Design::load).transpose()?;
        let is_fixed = modelled.is_some() && place.engine.unwrap_or(usual) == Engine::Fixed;
        let simulated = if is_fixed { None } else { headstage.simulate(modelled.as_ref())? };
        let mut host = Link::new(match (&place.port, &modelled) {
            (Some(port), None) => {
                let serial: Box<dyn Transport> = Box::new(Serial::open(port, baud)?);
                FarEnd::Uart(Host::connect(serial).with_context(|| {
                    format!(
                        "no system answers on {port} at {baud} baud; flash one, and give --design \
                         unless it is a preset"
                    )
                })?)
            }
            (None, Some(design)) if is_fixed => {
                FarEnd::Model(Box::new(headstage.model(design.params()?)?))
            }
            (None, Some(design)) => FarEnd::Uart(Host::connect(match simulated.clone() {
                Some(with_chips) => Box::new(with_chips) as Box<dyn Transport>,
                None => Box::new(design.params::<Params>()?.wire(design.simulator()?)?),
            })?),
            _ => bail!("give either --port PATH for a board, or --sim DESIGN for a simulation"),
        });

        let Identity(found) = Identity::read(&mut host)?;
        let identity = |design: &Design| design.params::<Params>().map(|p| p.identity().0).ok();
        let Some(design) = designs.iter().find(|design| identity(design) == Some(found)) else {
            let expected = wanted.map_or("a preset".into(), |path| path.display().to_string());
            bail!(
                "the device's design is not {expected}: its checksum is {found:08x}; give --design \
                 the file that it was built from, or flash it again"
            );
        };
        let (params, map) = (design.params::<Params>()?.clone(), design.core().registers());
        Ok(Self {
            name: design.name().to_owned(),
            params,
            map,
            settings: design.register_values()?,
            host,
            is_simulated: modelled.is_some(),
            simulated,
        })
    }

    pub fn driver(&mut self) -> Driver<'_> {
        Driver::new(&self.params, &mut self.host)
    }

    /// Those of any chips first, since they keep one of the stimulator's flagged.
    pub fn clear_faults(&mut self) -> Result<()> {
        self.chips().map(|mut chips| chips.clear_faults()).transpose()?;
        let faults = self.driver().stimulator().faults()?;
        self.driver().stimulator().clear_faults(&faults)
    }

    /// The stage of this name, if the design has it.
    pub fn stage(&self, name: &str) -> Result<Stage> {
        let stages = self.params.stages();
        let names: Vec<String> = stages.iter().map(|stage| stage.keyword()).collect();
        let place = names.iter().position(|known| *known == name.replace('-', "_"));
        let advice = || suggest(name, names.iter().map(String::as_str));
        let place =
            place.with_context(|| format!("{} has no stage {name:?}; {}", self.name, advice()))?;
        Ok(stages[place])
    }

    pub fn print_status(&mut self, as_json: bool) -> Result<()> {
        let captured = self.map.read(&mut self.host, "captured", 0, "count")?;
        let overruns = self.map.read(&mut self.host, "overruns", 0, "frames")?;
        let (name, params) = (self.name.clone(), self.params.clone());
        let (chips_json, chips_lines) = chips::status(self)?;
        let mut driver = self.driver();
        let (source, training) = (driver.source()?.keyword(), driver.is_training()?);
        let output_rate_hz = driver.output_rate_hz(Stage::Nlc)?;
        let (status, faults) = (driver.stimulator().status()?, driver.stimulator().faults()?);
        let counts = (0..params.stimulator().engines()).map(|n| driver.stimulator().delivered(n));
        let delivered: Option<Vec<u32>> = counts.collect::<Result<_>>()?;
        let stages = params.stages().into_iter().filter(|&stage| stage != Stage::Output);
        let stages = stages.map(|stage| Ok((stage.keyword(), driver.is_bypassed(stage)?)));
        let stages = stages.collect::<Result<Vec<_>>>()?;
        let (channels, rate_hz) = (params.channels(), params.rate_hz());
        let checksum = format!("{:08x}", params.identity().0);

        if as_json {
            let stages = stages.iter().map(|(name, off)| json!({"name": name, "bypassed": off}));
            let status = json!({
                "version": STATUS_VERSION, "design": name, "checksum": checksum,
                "channels": channels, "rate_hz": rate_hz, "output_rate_hz": output_rate_hz,
                "source": source, "stages": stages.collect::<Vec<_>>(), "training": training,
                "captured": captured, "overruns": overruns,
                "engines": params.stimulator().engines(), "armed": status.armed,
                "running": stimulation::numbers(status.running),
                "delivered": delivered, "chips": chips_json,
                "faults": faults.iter().map(|fault| fault.keyword()).collect::<Vec<_>>(),
            });
            say(&format!("{status:#}"));
            return Ok(());
        }
        let step = |(name, bypassed): &(String, bool)| match name.as_str() {
            _ if *bypassed => format!(" > {name} (bypassed)"),
            "asar" if training => " > asar (training)".to_owned(),
            _ => format!(" > {name}"),
        };
        let chain: String = stages.iter().map(step).collect();
        let armed = if status.armed { "armed" } else { "disarmed" };
        say(&format!(
            "design      {name}, checksum {checksum}\n\
             samples     {channels} channels, {} in, {} out\n\
             chain       source {source}{chain}\n\
             captured    {captured} samples; {overruns} frames skipped\n\
             stimulator  {} engines, {armed}, {} running",
            hertz(rate_hz),
            hertz(output_rate_hz),
            params.stimulator().engines(),
            stimulation::engines(status.running)
        ));
        say(&match delivered {
            Some(counts) => format!("delivered   {counts:?} pulses since reset"),
            None => "monitor     none: this board was built before it; build it again".into(),
        });
        chips_lines.lines().for_each(say);
        faults.iter().for_each(|f| say(&format!("fault       {}: {}", f.keyword(), f.meaning())));
        Ok(())
    }
}
