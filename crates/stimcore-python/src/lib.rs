//! `stimcore._native`. The package beside it makes it pleasant, and `_native.pyi` describes it.
//!
//! Options cross as the command's own arguments, and arrays as bytes. No work holds the GIL.

#![cfg(feature = "python")]

mod worker;

use pyo3::prelude::*;

#[pymodule]
mod _native {
    use std::ffi::OsString;
    use std::time::{Duration, Instant};

    use anyhow::Result;
    use pyo3::buffer::PyBuffer;
    use pyo3::exceptions::PyRuntimeError;
    use pyo3::prelude::*;
    use pyo3::types::PyByteArray;
    use stimcore::embed::{self, Output, Samples};

    use crate::worker::Worker;

    /// The time between two looks for Ctrl-C, each of which takes the GIL.
    const LOOK: Duration = Duration::from_millis(200);

    /// The values as `f64`, the flags, and JSON with the rest.
    type Returned<'py> = (Bound<'py, PyByteArray>, Bound<'py, PyByteArray>, String);

    #[pymodule_export]
    const VERSION: &str = env!("CARGO_PKG_VERSION");

    fn detached<T: Send>(py: Python, work: impl FnOnce() -> Result<T> + Send) -> PyResult<T> {
        py.detach(work).map_err(|error| match error.downcast::<PyErr>() {
            Ok(raised) => raised,
            Err(error) => PyRuntimeError::new_err(format!("{error:#}")),
        })
    }

    fn returned(py: Python, output: Output) -> PyResult<Returned> {
        let values = PyByteArray::new_with(py, size_of_val(&output.values[..]), |bytes| {
            let places = bytes.as_chunks_mut().0.iter_mut().zip(&output.values);
            places.for_each(|(place, value)| *place = value.to_ne_bytes());
            Ok(())
        })?;
        Ok((values, PyByteArray::new(py, &output.flags), output.about.to_string()))
    }

    #[pyfunction]
    fn main(py: Python, arguments: Vec<OsString>) -> u8 {
        py.detach(|| stimcore::main(arguments))
    }

    #[pyfunction]
    fn generate(py: Python, design: OsString, folder: OsString) -> PyResult<Vec<String>> {
        detached(py, || embed::generate(design.as_ref(), folder.as_ref()))
    }

    #[pyfunction]
    fn run<'py>(
        py: Python<'py>,
        arguments: Vec<OsString>,
        frames: PyBuffer<f64>,
        names: Vec<String>,
        unit: String,
    ) -> PyResult<Returned<'py>> {
        let (samples, mut looked) = (Samples::new(frames.to_vec(py)?, names, unit), Instant::now());
        let look = move || {
            if looked.elapsed() > LOOK {
                Python::attach(|py| py.check_signals())?;
                looked = Instant::now();
            }
            Ok(())
        };
        let output = detached(py, || {
            embed::keep_quiet();
            embed::run(arguments, samples, look)
        })?;
        returned(py, output)
    }

    #[pyclass(frozen)]
    struct Cleaner(Worker<embed::Cleaner>);

    #[pymethods]
    impl Cleaner {
        #[new]
        fn new(
            py: Python,
            arguments: Vec<OsString>,
            frames: PyBuffer<f64>,
            names: Vec<String>,
            unit: String,
            triggers: Vec<f64>,
        ) -> PyResult<Self> {
            let samples = Samples::new(frames.to_vec(py)?, names, unit);
            let make = move || embed::Cleaner::new(arguments, samples, &triggers);
            detached(py, || Worker::start(make, None)).map(Self)
        }

        fn process<'py>(
            &self,
            py: Python<'py>,
            frames: PyBuffer<f64>,
            triggers: Vec<f64>,
            is_last: bool,
        ) -> PyResult<Returned<'py>> {
            let frames = frames.to_vec(py)?;
            let task = move |own: &mut embed::Cleaner| own.process(&frames, &triggers, is_last);
            returned(py, detached(py, || self.0.call(task))?)
        }

        fn describe(&self, py: Python) -> PyResult<String> {
            detached(py, || self.0.call(|own| Ok(own.describe().to_string())))
        }
    }

    #[pyclass(frozen)]
    struct Device(Worker<embed::Device>);

    #[pymethods]
    impl Device {
        #[new]
        fn new(py: Python, arguments: Vec<OsString>) -> PyResult<Self> {
            let open = || embed::Device::open(arguments);
            detached(py, || Worker::start(open, Some(embed::Device::step))).map(Self)
        }

        fn describe(&self, py: Python) -> PyResult<String> {
            detached(py, || self.0.call(|own| Ok(own.describe().to_string())))
        }

        fn obey(&self, py: Python, order: String) -> PyResult<String> {
            detached(py, || self.0.call(move |own| Ok(own.obey(&order)?.to_string())))
        }

        fn take<'py>(&self, py: Python<'py>, frames: usize) -> PyResult<Returned<'py>> {
            returned(py, detached(py, || self.0.call(move |own| own.take(frames)))?)
        }

        fn skip(&self, py: Python) -> PyResult<()> {
            detached(py, || self.0.call(embed::Device::skip))
        }

        fn close(&self, py: Python) -> PyResult<()> {
            detached(py, || {
                let closed = self.0.call(embed::Device::close);
                self.0.end();
                closed
            })
        }
    }
}
