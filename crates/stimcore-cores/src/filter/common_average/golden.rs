//! The mean in `f64`.

use super::Params;
use super::groups::Average;

pub fn filter(params: &Params) -> Average<f64> {
    Average { groups: params.groups(), mean: |sum, count| sum / count }
}
