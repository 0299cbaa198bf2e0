//! A controller in virtual time. The programs and the input image are the live ones.

pub(crate) mod plot;
pub(crate) mod script;

use std::io;
use std::sync::Arc;
use std::time::Duration;

use tagway_control::{Machine, Mode, Role, Time, Value, Variable};

use self::script::Row;
use crate::controller::inputs::{self, Latch};
use crate::controller::{Controller, values};

/// Virtual time has no watchdog of its own, so a look at it counts as this much. That is about
/// what a few thousand turns of a loop take.
const LOOK: Duration = Duration::from_micros(50);

#[derive(Default)]
pub(crate) struct Troubles {
    /// The first that stopped the controller.
    pub(crate) fault: Option<String>,
    /// Rows that were refused.
    pub(crate) warnings: Vec<String>,
}

/// Scans from 0 to `until`, with the wall clock at `start`. `show` gets every variable after the first
/// scan, and then each change.
pub(crate) fn run(
    controller: &Controller,
    rows: &[Row],
    (start, until): (i64, Duration),
    with_restless: bool,
    mut show: impl FnMut(Duration, &Variable, &Value) -> io::Result<()>,
) -> io::Result<Troubles> {
    let (program, cycle) = (&controller.programs.program, controller.cycle);
    let (mut machine, mut troubles, mut rows) =
        (Machine::new(Arc::clone(program)), Troubles::default(), rows.iter().peekable());
    let variables = program.variables();
    let shown = |(_, variable): &(usize, &Variable)| {
        variable.role != Role::Hidden && (with_restless || !variable.is_restless)
    };
    let shown: Vec<(usize, usize, &Variable)> = variables
        .iter()
        .enumerate()
        .filter(shown)
        .map(|(index, variable)| (index, variable.slots().start, variable))
        .collect();
    let (message, fault) = (program.find("_message"), program.find("_fault").unwrap_or(0));
    let mut latches: Vec<Latch> = controller.inputs.iter().map(Latch::new).collect();
    latches.iter_mut().for_each(|latch| {
        latch.hear(Some(values::shown(machine.get(latch.input.variable), &variables[latch.input.variable])))
    });

    let (mut before, mut now, mut pending) = (machine.state().to_vec(), Duration::ZERO, 1);
    while now <= until {
        while let Some(Row { variable, value, line, .. }) = rows.next_if(|row| row.time <= now) {
            // A caught pulse takes a second scan to pass.
            pending = 2;
            match (latches.iter_mut().find(|latch| latch.input.variable == *variable), value) {
                (Some(latch), _) => latch.hear(value.clone()),
                (None, None) => machine.set_bad(*variable, true),
                (None, Some(value)) => {
                    machine.set_bad(*variable, false);
                    if let Err(cause) = machine.command(*variable, &values::taken(value)) {
                        let name = &variables[*variable].name;
                        troubles.warnings.push(format!("line {line} of the inputs: {name}: {cause}"));
                    }
                }
            }
        }
        if pending > 0 {
            pending -= 1;
            latches.iter_mut().for_each(|latch| latch.present(&mut machine));
        }
        if machine.mode() != Mode::Startup || !inputs::blocks_start(&latches, &machine) {
            let mut spent = Duration::ZERO;
            let is_overdue = &mut || {
                spent += LOOK;
                spent > controller.watchdog
            };
            controller.scan(
                &mut machine,
                Time { elapsed: cycle, wall: start + now.as_micros() as i64 },
                is_overdue,
            );
            machine.show_faults(&Vec::from_iter(inputs::faults(&latches, &machine)));
        }
        if machine.mode() == Mode::Stop {
            stop_outputs(controller, &mut machine, &before);
            let why = machine.get(fault).to_string();
            if !why.is_empty() && troubles.fault.is_none() {
                troubles.fault = Some(format!("the controller stopped at {} s: {why}", now.as_secs_f64()));
            }
        }

        // Each message is a row, also one that says again what an earlier one said.
        let mut has_spoken = false;
        for (text, message) in machine.messages().zip(message.iter().cycle()) {
            has_spoken = true;
            show(now, &variables[*message], &Value::Text(text))?;
        }
        let state = machine.state();
        for &(index, first, variable) in &shown {
            let end = first + 1 + (variable.slots().len() - 1).min(state[first] as usize);
            if now.is_zero()
                || before[first..end].iter().zip(&state[first..end]).any(|(before, now)| before != now)
            {
                before[first..end].copy_from_slice(&state[first..end]);
                if Some(index) != message || now.is_zero() && !has_spoken {
                    show(now, variable, &machine.get(index))?;
                }
            }
        }
        now += cycle;
    }
    Ok(troubles)
}

/// Shows in the output variables what their devices would get. With no plant file, that is off.
fn stop_outputs(controller: &Controller, machine: &mut Machine, before: &[u64]) {
    for (index, variable) in controller.programs.program.variables().iter().enumerate() {
        let off = (variable.role == Role::Output).then(|| Some(values::off(values::kind(variable))));
        match controller
            .outputs
            .iter()
            .find(|output| output.variable == index)
            .map(|output| output.on_stop.clone())
            .or(off)
        {
            // An enumeration has no "off", and stays as it is.
            Some(Some(value)) => drop(machine.set(index, &values::taken(&value))),
            Some(None) => machine.state_mut()[variable.slots()].copy_from_slice(&before[variable.slots()]),
            None => {}
        }
    }
}
