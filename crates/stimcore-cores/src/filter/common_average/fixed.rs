//! The mean in integers, rounded to the nearest with halves up.

use super::Params;
use super::groups::Average;

pub fn filter(params: &Params) -> Average<i64> {
    Average { groups: params.groups(), mean: |sum, count| (sum + count / 2).div_euclid(count) }
}
