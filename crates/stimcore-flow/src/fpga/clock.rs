//! Makes a design's clock from a board's oscillator.

use anyhow::{Context, Result};

use super::board::{Board, Family};

/// The most times that flip-flops halve the clock.
const MOST_HALVINGS: u32 = 15;

/// A PLL, whose oscillator runs at `multiply` times the board's.
#[derive(Clone, Copy, Debug, PartialEq)]
struct Pll {
    multiply: u32,
    divide: u32,
}

/// The oscillator, through a PLL or not, then halved a number of times.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Clock {
    pub hz: f64,
    pll: Option<Pll>,
    halvings: u32,
}

impl Clock {
    /// The fastest clock that the board can make without exceeding `wanted_hz`.
    pub fn at_most(board: &Board, wanted_hz: f64) -> Result<Self> {
        let sources = [None].into_iter().chain(plls(board).map(Some));
        let sources: Vec<Option<Pll>> = sources.collect();
        let clocks = (0..=MOST_HALVINGS).flat_map(|halvings| {
            sources.iter().map(move |&pll| {
                let hz = source_hz(board, pll) / f64::from(1 << halvings);
                Self { hz, pll, halvings }
            })
        });
        // The first of equals is the simplest.
        let slow_enough = clocks.filter(|clock| clock.hz.round() <= wanted_hz.round());
        slow_enough.min_by(|a, b| b.hz.total_cmp(&a.hz)).with_context(|| {
            format!("the {} cannot make a clock_hz as low as {wanted_hz}", board.name)
        })
    }

    /// Verilog that drives `clk` and `locked` from `oscillator`.
    pub fn verilog(&self, board: &Board) -> String {
        let source = match (self.pll, board.family) {
            (None, _) => "  assign source = oscillator;\n  assign locked = 1'b1;\n".to_owned(),
            (Some(Pll { multiply, divide }), Family::Ice40) => format!(
                "  SB_PLL40_PAD #(\n    .FEEDBACK_PATH(\"SIMPLE\"), .FILTER_RANGE(3'd1),\n    \
                 .DIVR(4'd0), .DIVF(7'd{}), .DIVQ(3'd{})\n  ) pll (\n    \
                 .PACKAGEPIN(oscillator), .PLLOUTCORE(source), .LOCK(locked), .RESETB(1'b1), \
                 .BYPASS(1'b0)\n  );\n",
                multiply - 1,
                divide.ilog2()
            ),
            (Some(Pll { multiply, divide }), Family::Ecp5) => format!(
                "  wire feedback;\n  (* ICP_CURRENT = \"12\", LPF_RESISTOR = \"8\", \
                 MFG_ENABLE_FILTEROPAMP = \"1\", MFG_GMCREF_SEL = \"2\" *)\n  EHXPLLL #(\n    \
                 .CLKI_DIV(1), .CLKFB_DIV(1), .FEEDBK_PATH(\"CLKOP\"),\n    \
                 .CLKOP_ENABLE(\"ENABLED\"), .CLKOP_DIV({multiply}), .CLKOP_CPHASE({}),\n    \
                 .CLKOS_ENABLE(\"ENABLED\"), .CLKOS_DIV({divide}), .CLKOS_CPHASE({})\n  ) pll (\n    \
                 .CLKI(oscillator), .CLKFB(feedback), .CLKOP(feedback), .CLKOS(source), \
                 .LOCK(locked),\n    .RST(1'b0), .STDBY(1'b0)\n  );\n",
                multiply - 1,
                divide - 1
            ),
        };
        let divider = match self.halvings.checked_sub(1) {
            None => "  assign clk = source;\n".to_owned(),
            Some(top) => format!(
                "  reg [{top}:0] divider = 0;\n  always @(posedge source) divider <= divider + 1'b1;\n  \
                 assign clk = divider[{top}];\n"
            ),
        };
        format!("  wire source;\n{source}{divider}")
    }

    /// How it follows from the oscillator, in words.
    pub fn describe(&self, board: &Board) -> String {
        let mut text = format!("the {} MHz oscillator", board.oscillator_hz / 1e6);
        if let Some(Pll { multiply, divide }) = self.pll {
            text += &format!(" times {multiply}/{divide} in a PLL");
        }
        if self.halvings > 0 {
            text += &format!(", divided by {}", 1 << self.halvings);
        }
        text
    }
}

fn source_hz(board: &Board, pll: Option<Pll>) -> f64 {
    let Pll { multiply, divide } = pll.unwrap_or(Pll { multiply: 1, divide: 1 });
    board.oscillator_hz * f64::from(multiply) / f64::from(divide)
}

/// The settings that the data sheets allow.
fn plls(board: &Board) -> impl Iterator<Item = Pll> {
    let (vco_hz, output_hz, dividers): (_, _, Vec<u32>) = match board.family {
        Family::Ice40 => (533e6..=1066e6, 16e6..=275e6, vec![2, 4, 8, 16, 32, 64]),
        Family::Ecp5 => (400e6..=800e6, 3.125e6..=400e6, (1..=128).collect()),
    };
    let mut all = Vec::new();
    for multiply in (1..=128).filter(|&n| vco_hz.contains(&(board.oscillator_hz * f64::from(n)))) {
        all.extend(dividers.iter().map(|&divide| Pll { multiply, divide }));
    }
    all.retain(|&pll| output_hz.contains(&source_hz(board, Some(pll))));
    all.into_iter()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::fpga::BOARDS;

    #[test]
    fn usual_clocks_are_made_exactly_and_others_from_below() {
        let [icebreaker, ulx3s] = &BOARDS;
        let made = |board, hz| Clock::at_most(board, hz).unwrap();
        assert_eq!(made(icebreaker, 12e6).describe(icebreaker), "the 12 MHz oscillator");
        assert_eq!(made(icebreaker, 6e6).pll, None);
        assert_eq!(made(icebreaker, 24e6).pll, Some(Pll { multiply: 64, divide: 32 }));
        for hz in [1e6, 12e6, 24e6, 25e6, 48e6 / 8.0, 50e6, 100e6] {
            assert_eq!(made(ulx3s, hz).hz, hz);
        }
        for hz in [1e3, 1e6, 25e6, 41.3e6] {
            assert!((0.97 * hz..=hz).contains(&made(icebreaker, hz).hz), "{hz}");
        }
    }
}
