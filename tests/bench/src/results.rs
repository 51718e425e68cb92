use std::collections::BTreeMap;
use std::fmt;
use std::ops::RangeInclusive;

use serde::Serialize;

use crate::timing::{Samples, quantile};

const TARGETS: [(&str, RangeInclusive<f64>); 25] = [
    ("warm_vs_bare", 0.0..=1.5),
    ("warm_vs_extism", 0.0..=0.67),
    ("cold_vs_bare", 0.0..=1.15),
    ("cold_vs_extism", 0.0..=0.2),
    ("chain_vs_bare", 0.0..=1.3),
    ("work_vs_fuel", 0.0..=1.05),
    ("work_vs_extism", 0.0..=0.9),
    ("nested_vs_extism", 0.0..=0.67),
    ("routing_growth", 0.0..=1.3),
    ("routing_growth_by_path", 0.0..=1.3),
    ("routing_growth_by_extras", 0.0..=1.3),
    ("startup_vs_hashing", 0.0..=2.0),
    ("first_result", 0.0..=0.33),
    ("two_core_speedup", 1.7..=f64::MAX),
    ("hot_speedup", 1.7..=f64::MAX),
    ("waiting_speedup", 20.0..=f64::MAX),
    ("overload_goodput", 0.8..=f64::MAX),
    ("neighbour_growth", 0.0..=1.5),
    ("fan_out_growth", 0.0..=1.5),
    ("fan_out_memory_growth", 0.0..=1.5),
    ("remembered_memory", 0.0..=1.5),
    ("python_vs_extism", 0.0..=0.33),
    ("node_vs_extism", 0.0..=0.33),
    ("http_reuse_speedup", 3.0..=f64::MAX),
    ("bridge_vs_jetstream", 0.7..=f64::MAX),
];

#[derive(Default, Serialize)]
pub struct Results {
    /// The median, over all rounds, of the ratio within a round.
    ratios: BTreeMap<String, f64>,
    /// The first and third quartile of each ratio.
    quartiles: BTreeMap<String, [f64; 2]>,
    /// Absolute measurements. Each name ends in its unit.
    pub figures: BTreeMap<String, f64>,
    /// The parts that could not be measured, each with the reason.
    pub not_measured: BTreeMap<String, String>,
}

impl Results {
    pub fn ratio(&mut self, name: &str, over: &Samples, under: &Samples) {
        let ratios: Vec<f64> = over.0.iter().zip(&under.0).map(|(over, under)| over / under).collect();
        self.ratios.insert(name.into(), quantile(&ratios, 0.5));
        self.quartiles.insert(name.into(), [0.25, 0.75].map(|share| quantile(&ratios, share)));
    }

    pub fn figure(&mut self, name: &str, value: f64) {
        self.figures.insert(name.into(), value);
    }

    pub fn time(&mut self, name: &str, samples: &Samples) {
        self.figure(&format!("{name}_us"), samples.median() * 1e6);
    }
}

impl fmt::Display for Results {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for (name, ratio) in &self.ratios {
            let [low, high] = self.quartiles[name];
            let verdict = match TARGETS.iter().find(|(other, _)| other == name) {
                Some((_, target)) if target.contains(ratio) => "meets its target",
                Some(_) => "MISSES its target",
                None => "",
            };
            writeln!(f, "{name:32}{ratio:12.2}  ({low:.2} to {high:.2})  {verdict}")?;
        }
        self.figures.iter().try_for_each(|(name, value)| write!(f, "\n{name:32}{value:12.2}"))?;
        self.not_measured.iter().try_for_each(|(name, reason)| write!(f, "\n{name} was not measured: {reason}"))
    }
}
