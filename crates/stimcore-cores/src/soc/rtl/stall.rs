//! Keeps the way to the stimulator open while `m_axis` holds the chain up.
//!
//! A register port serves one access at a time, so one that waits for the chain would block a stop.

use stimcore_hdl::prelude::*;
use stimcore_hdl::registers::RegisterPins;

use crate::soc::{Params, registers};

/// Passes the host's accesses on to the port that it returns. While `armed`, one that has waited
/// too long is answered and carried on with here, and any behind it are dropped and flagged.
pub fn guard(
    m: &Builder,
    params: &Params,
    host: RegisterPins,
    flags: RegisterPins,
    armed: Signal,
) -> RegisterPins {
    let (ready, rdata) = (m.wire("ready", BIT), m.wire("rdata", unsigned(32)));
    let (parked, loses) = (m.reg("parked", BIT, 0), m.wire("loses", BIT));
    let port = m.serve_registers(&registers::stall(), flags);
    let lost = port.sticky("stall", &[("lost", loses)]).get("lost");
    port.finish();

    let limit = params.stall_cycles();
    let waited = m.reg("waited", holding(limit.into()), 0);
    m.when(!host.valid | host.ready, || waited.set(0))
        .else_when(waited.ne(limit), || waited.set_wrapped(waited + 1));
    let is_served = ready & !parked;
    let gives_up =
        m.named("gives_up", armed & host.valid & !is_served & (waited.eq(limit) | parked & lost));
    host.ready.set(host.valid & is_served | gives_up);
    host.rdata.set(rdata.only_if(!parked));
    parked.set(mux(parked, !ready, gives_up));
    loses.set(gives_up & (parked | !host.write));

    let held =
        |name, value: Signal| mux(parked, m.enabled(!parked, || m.stage(name, value)), value);
    RegisterPins {
        valid: parked | host.valid,
        write: held("write", host.write),
        address: held("address", host.address),
        wdata: held("wdata", host.wdata),
        ready,
        rdata,
    }
}
