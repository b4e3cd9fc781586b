//! The planner against the requirements that its plans must meet.

use serde_json::{Value, json};

use super::*;

const RHAT_LIMIT: f64 = 1.05;
const OUTLINE: Outline = Outline {
    slots: 1024,
    bases: 1,
    lipschitz: 1.0,
    fine_stiffness: 30.0,
    coarse_stiffness: 400.0,
    is_image: true,
    starts_settled: false,
};

fn with_planner<T>(settings: Value, scheme: Scheme, lockstep: bool, test: impl FnOnce(&Planner) -> T) -> T {
    let settings: Settings = serde_json::from_value(settings).unwrap();
    let chains = ChainAllocation::new(32, 16, None);
    test(&Planner {
        settings: &settings,
        goal: Goal::of(&settings, 0),
        scheme: &scheme,
        chains: &chains,
        outline: OUTLINE,
        lockstep,
    })
}

/// Patches of the first shift, of which those slower than 5 steps have holes.
fn measured(times: &[f64]) -> Vec<Measured> {
    let patch = |column, time: f64| OpenPatch {
        key: PatchKey { shift: 0, tile: [0, 0, column] },
        has_holes: time > 5.0,
        direct: None,
    };
    times
        .iter()
        .enumerate()
        .map(|(column, &time)| Measured {
            patch: patch(column, time),
            autocorrelation_time: time,
            time_for_ess: time,
            shortfall: 1.5,
        })
        .collect()
}

fn plan(settings: Value, times: &[f64], history: &[PatchPlan], work: f64) -> Option<Vec<PatchPlan>> {
    with_planner(settings, Scheme::PILOT, false, |planner| planner.pass(&measured(times), history, work))
}

#[test]
fn a_pass_is_long_enough_for_rhat_and_for_the_ess_and_puts_the_longest_first() {
    let times = [2.0, 300.0, 40.0];
    for target_ess in [400.0, 20_000.0] {
        let plan = plan(json!({"target_ess": target_ess}), &times, &[], f64::INFINITY).unwrap();
        assert_eq!(plan.iter().map(|patch| patch.key.tile[2]).collect::<Vec<_>>(), [1, 2, 0]);
        for patch in &plan {
            let independent = recorded_steps(patch) / times[patch.key.tile[2]];
            assert!((1.0 + 2.0 / independent).sqrt() < RHAT_LIMIT && 32.0 * independent > target_ess, "{patch:?}");
            assert!(32.0 * f64::from(patch.schedule.draws) > target_ess, "{patch:?}");
            assert!(f64::from(patch.schedule.burn_in) > 5.0 * times[patch.key.tile[2]], "{patch:?}");
        }
    }
}

#[test]
fn a_time_limit_cuts_only_the_longest_patches_and_uses_most_of_the_work() {
    let free = plan(json!({}), &[2.0, 300.0], &[], f64::INFINITY).unwrap();
    let work_of = |plan: &[PatchPlan]| work(plan, &ChainAllocation::new(32, 16, None), OUTLINE.slots);
    let allowed = work_of(&free) / 5.0;
    let cut = plan(json!({}), &[2.0, 300.0], &[], allowed).unwrap();
    assert_eq!(cut[1], free[1]);
    assert!((0.85 * allowed..=allowed).contains(&work_of(&cut)));
    assert_eq!(longest(&plan(json!({}), &[2.0, 300.0], &[], 0.0).unwrap()), LEAST_STEPS);
}

#[test]
fn a_repeat_is_longer_than_the_pass_before_or_is_not_made() {
    let first = plan(json!({}), &[40.0], &[], f64::INFINITY).unwrap();
    assert!(longest(&plan(json!({}), &[1.0], &first, f64::INFINITY).unwrap()) >= GROWTH * longest(&first));
    let as_much_again = work(&first, &ChainAllocation::new(32, 16, None), OUTLINE.slots);
    assert_eq!(plan(json!({}), &[400.0], &first, as_much_again), None);
}

#[test]
fn the_lengths_that_the_user_gives_are_kept() {
    let given = json!({"burn_in": 7, "samples": 11, "thin": 13});
    for PatchPlan { schedule, .. } in plan(given.clone(), &[2.0, 300.0], &[], f64::INFINITY).unwrap() {
        assert_eq!([schedule.burn_in, schedule.draws, schedule.thin], [7, 11, 13]);
    }
    assert_eq!(with_planner(given, Scheme::PILOT, false, |planner| planner.measurable_time(&[])), None);
    assert_eq!(plan(json!({"samples": 10}), &[1e6], &[], f64::INFINITY).unwrap()[0].schedule.burn_in, 2000);
}

#[test]
fn only_holes_under_a_tuned_step_are_tempered() {
    let tempering = |scheme| {
        let plan = with_planner(json!({"burn_in": 100}), scheme, false, |planner| {
            planner.pass(&measured(&[50.0, 2.0]), &[], f64::INFINITY)
        });
        plan.unwrap().iter().map(|patch| patch.schedule.first_tempering).collect::<Vec<_>>()
    };
    assert_eq!(tempering(Scheme::PILOT), [0.01, 1.0]);
    assert_eq!(tempering(Scheme::Kinetic { fixed_step: Some(0.1) }), [1.0, 1.0]);
}

#[test]
fn a_device_in_lockstep_gets_few_distinct_lengths() {
    let times: Vec<f64> = (100..400).map(f64::from).collect();
    let lengths = |lockstep| {
        let plan = with_planner(json!({}), Scheme::PILOT, lockstep, |planner| {
            planner.pass(&measured(&times), &[], f64::INFINITY)
        });
        plan.unwrap().chunk_by(|a, b| a.schedule == b.schedule).count()
    };
    assert!(lengths(true) <= 6 && lengths(false) > 15);
}

#[test]
fn surveys_grow_until_the_limit_and_then_stop() {
    with_planner(json!({}), Scheme::PILOT, false, |planner| {
        let patches: Vec<OpenPatch> = measured(&[50.0, 2.0]).iter().map(|measured| measured.patch).collect();
        let first = planner.survey(&patches, f64::INFINITY);
        assert!(recorded_steps(&first[0]) > 600.0 && recorded_steps(&first[1]) == SURVEY_WITHOUT_HOLES);
        let surveys =
            std::iter::successors(Some(first), |last| planner.longer_survey(&patches, last, &[], f64::INFINITY));
        let lengths: Vec<f64> = surveys.map(|plan| longest(&plan)).collect();
        assert!(lengths.windows(2).all(|pair| pair[1] > 1.5 * pair[0]), "{lengths:?}");
        assert!((LONGEST_SURVEY / 1.5..=LONGEST_SURVEY).contains(&lengths[lengths.len() - 1]), "{lengths:?}");
    });
}

/// The survey and the first pass of so many `chains` in families, and the pass that `work` then allows.
fn continued(chains: usize, time: f64, work: f64) -> (PatchPlan, PatchPlan, Option<PatchPlan>) {
    let (settings, chains) =
        (Settings::default(), ChainAllocation::new(chains, 16, None).in_families(Goal::Ess(400.0)).unwrap());
    let planner = Planner {
        settings: &settings,
        goal: Goal::of(&settings, 0),
        scheme: &Scheme::PILOT,
        chains: &chains,
        outline: OUTLINE,
        lockstep: false,
    };
    let measured = measured(&[time]);
    let survey = planner.survey(&[measured[0].patch], f64::INFINITY);
    let first = planner.continuation(&measured, &survey, true, f64::INFINITY).unwrap();
    (survey[0], first[0], planner.continuation(&measured, &first, false, work).map(|plan| plan[0]))
}

#[test]
fn a_thousand_chains_are_short_but_part_before_they_record() {
    let [few, many] = [32, 1024].map(|chains| continued(chains, 60.0, 0.0).1);
    assert!(32.0 * recorded_steps(&few) / 60.0 > 400.0);
    assert!(1024 * many.schedule.steps() < 8 * 32 * few.schedule.steps(), "{many:?}");
    assert!(many.schedule.burn_in >= 45 && recorded_steps(&many) >= 60.0, "{many:?}");
}

#[test]
fn an_extension_makes_up_the_shortfall_and_repeats_no_warm_up() {
    let (survey, first, more) = continued(32, 60.0, f64::INFINITY);
    let more = more.unwrap();
    assert!(survey.schedule.first_tempering < 1.0 && first.schedule.first_tempering == 1.0);
    assert_eq!([first.earlier.recorded as f64, more.earlier.recorded as f64], [0.0, recorded_steps(&first)]);
    assert_eq!(more.earlier.steps, u64::from(survey.schedule.steps() + first.schedule.steps()));
    assert!((0.5..0.8).contains(&(recorded_steps(&more) / recorded_steps(&first))) && more.schedule.burn_in < 60);
    assert_eq!(continued(32, 60.0, 0.0).2, None);
}

#[test]
fn the_families_hold_every_chain_once_and_no_team_crosses_one() {
    for (chains, shifts) in [(32, 16), (45, 16), (1000, 16), (777, 5), (4096, 1)] {
        let all = ChainAllocation::new(chains, shifts, None).in_families(Goal::Ess(400.0)).unwrap();
        for shift in 0..shifts {
            let (mut next, mut ended) = (all.of_shift(shift).start, 0);
            while next < all.of_shift(shift).end {
                let (team, (number, family)) = (all.team(shift, next, 1024), all.family(shift, next).unwrap());
                assert!(!team.is_empty() && team.end <= family.end && number == ended);
                ended += usize::from(team.end == family.end);
                next = team.end;
            }
            assert!(ended >= 2 && ended == all.survey().of_shift(shift).len());
        }
    }
    assert!(
        [(31, 16), (8, 2), (512, 256)]
            .iter()
            .all(|&(n, shifts)| ChainAllocation::new(n, shifts, None).in_families(Goal::Ess(400.0)).is_none())
    );
}
