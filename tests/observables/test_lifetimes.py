"""Links followed from frame to frame: their survival, those that last, and the particles with enough of them."""

import itertools
import tracemalloc

import numpy as np
import pytest

import cpct
from cpct.clusters.history import Spells
from tests.support import DATA, reference

TRAJECTORIES = DATA / "trajectories"
RULES = {
    "distance": ({"d": 2.0}, {"file": "discs.lammpstrj.gz"}, {}),
    "molecules": ({"d": 1.2}, {"file": "dimers.lammpstrj.gz", "unit": "molecule"}, {}),
    "hydrogen-bond": ({"d": 3.5}, {"file": "water.lammpstrj.gz"}, {"kind": "hydrogen-bond"}),
    "bridge": ({"d": 2.2}, {"file": "silica.lammpstrj.gz"}, {"kind": "bridge", "centers": "Si", "via": "O"}),
    "bonds": ({}, {"file": "gel.lammpstrj.gz"}, {"kind": "bonds", "file": TRAJECTORIES / "gel.bonds.gz"}),
}


def run(rule, links=None, **sections):
    system, trajectory, section = RULES[rule]
    trajectory = trajectory | {"file": TRAJECTORIES / trajectory["file"]}
    config = {"system": system, "trajectory": trajectory, "links": section | (links or {})}
    return cpct.analyze(config | {"output": {"formats": ["network"]}} | sections)


def pairs_by_frame(result):
    """The set of linked pairs of ids in each frame, from links.csv."""
    links = result.tables["links"]
    ends = [links.get(f"{end}_atom", links[end]) for end in ("source", "target")]
    pairs = np.sort(np.column_stack(ends), axis=1)
    return [set(map(tuple, pairs[links["frame"] == frame])) for frame in result.tables["frames"]["frame"]]


def survival(sets, lag):
    starts = range(len(sets) - lag)
    total = sum(len(sets[start]) for start in starts)
    unbroken = sum(len(set.intersection(*sets[start : start + lag + 1])) for start in starts)
    return unbroken / total, sum(len(sets[start] & sets[start + lag]) for start in starts) / total


def dimers(states, steps=None, seen=None):
    """Frames of pairs of particles, far from each other, each of which is linked where `states` says so."""
    count = states.shape[1]
    for index, state in enumerate(states):
        x = np.concatenate([4.0 * np.arange(count), 4.0 * np.arange(count) + np.where(state, 0.5, 2.0)])
        rows = np.random.default_rng(index).permutation(2 * count)
        rows = rows if seen is None else rows[seen[index][rows]]
        step = 10 * index if steps is None else steps[index]
        yield cpct.Frame(x[rows, None], [4.0 * count], ids=2**40 + rows, step=step)


def telegraph(frames, count, breaking, forming, seed=0):
    """The states of independent links that break and form with these chances from frame to frame."""
    rng = np.random.default_rng(seed)
    states = [rng.random(count) < forming / (breaking + forming)]
    for _ in range(frames - 1):
        states.append(rng.random(count) < np.where(states[-1], 1 - breaking, forming))
    return np.array(states)


def follow(frames, lags=None, **sections):
    lifetimes = {} if lags is None else {"lifetimes": {"lags": lags}}
    return cpct.analyze(
        {"system": {"d": 1.0}, "grid": {"r_max": 1, "dr": 0.5}, **lifetimes, **sections}, frames
    )


@pytest.mark.parametrize("name", ["survival", "lasting", "well-linked"])
def test_reference(name):
    case = reference("gels")[name]
    case["config"]["trajectory"]["file"] = TRAJECTORIES / case["config"]["trajectory"]["file"]
    result = cpct.analyze(case["config"])
    assert {key: result.summary[key] for key in case["summary"]} == pytest.approx(case["summary"], rel=1e-13)
    for column, expected in case.get("lifetimes", {}).items():
        assert list(result.tables["lifetimes"])[:4] == ["lag", "steps", "unbroken", "present"]
        np.testing.assert_allclose(result.tables["lifetimes"][column], expected, rtol=1e-14)


@pytest.mark.slow_except("distance", "hydrogen-bond")
@pytest.mark.parametrize("rule", RULES)
def test_every_rule_against_sets_of_pairs(rule):
    followed = run(rule, lifetimes={"lags": 3})
    sets = pairs_by_frame(followed)
    table = followed.tables["lifetimes"]
    expected = np.array([survival(sets, lag) for lag in table["lag"]])
    assert len(expected) == min(4, len(sets)) and expected[1, 0] > 0
    np.testing.assert_allclose(np.column_stack([table["unbroken"], table["present"]]), expected, rtol=1e-14)

    lasting = [earlier & later for earlier, later in itertools.pairwise(sets)]
    selected = run(rule, {"lasting": 2})
    assert pairs_by_frame(selected) == lasting
    assert selected.summary["lasting_fraction"] == pytest.approx(
        sum(map(len, lasting)) / sum(map(len, sets[1:]))
    )


@pytest.mark.slow_except("molecules")
@pytest.mark.parametrize("rule", ["distance", "molecules", "hydrogen-bond", "bonds"])
def test_coordination_is_counted_once_after_lasting(rule):
    units = run(rule, {"lasting": 2}).tables["units"]
    selected = run(rule, {"lasting": 2, "coordination": [1, 2]})
    is_kept = (units["links"] >= 1) & (units["links"] <= 2)
    assert 0 < is_kept.mean() < 1
    for column in ("frame", "unit"):
        np.testing.assert_array_equal(selected.tables["units"][column], units[column][is_kept])
    assert selected.summary["unit_fraction"] == pytest.approx(is_kept.mean())


def test_a_bridge_lasts_whatever_the_coordination_was_before():
    lasting = pairs_by_frame(run("bridge", {"lasting": 2}))
    units = run("bridge", {"coordination": [4, 4]}).tables["units"]
    fourfold = [set(units["unit"][units["frame"] == frame]) for frame in np.unique(units["frame"])[1:]]
    expected = [
        {pair for pair in pairs if set(pair) <= kept} for pairs, kept in zip(lasting, fourfold, strict=True)
    ]
    assert pairs_by_frame(run("bridge", {"lasting": 2, "coordination": [4, 4]})) == expected


def test_a_telegraph_process():
    breaking, forming = 0.2, 0.1
    result = follow(dimers(telegraph(200, 300, breaking, forming)), 20)
    table = result.tables["lifetimes"]
    lag = table["lag"]
    share = forming / (breaking + forming)
    exact = {
        "unbroken": (1 - breaking) ** lag,
        "present": share + (1 - share) * (1 - breaking - forming) ** lag,
    }
    np.testing.assert_array_equal(table["steps"], 10 * lag)
    for name, curve in exact.items():
        assert (np.abs(table[name] - curve) <= 4 * table[f"{name}_err"]).all()
    summary = result.summary
    integral = 10 * (exact["unbroken"][1:] + exact["unbroken"][:-1]).sum() / 2
    assert abs(summary["link_lifetime"] - integral) < 3 * summary["link_lifetime_err"] < 0.1 * integral
    assert abs(summary["turnover_time"] - 10 / breaking) < 3 * summary["turnover_time_err"]
    assert summary["link_lifetime_at_least"] is summary["tracked_link_lifetime"] is None


def test_a_window_has_the_lifetime_at_its_own_rates():
    early = telegraph(20, 400, 0.5, 0.2)
    late = telegraph(60, 400, 0.1, 0.1, seed=1)
    table = follow(dimers(np.vstack([early, late])), 40, trajectory={"window": 20}).tables["windows"]
    assert table["link_lifetime"][0] == pytest.approx(15, abs=3 * table["link_lifetime_err"][0] + 0.3)
    integral = table["link_lifetime"][-1]
    assert integral == pytest.approx(95 * (1 - 0.9**40), abs=3 * table["link_lifetime_err"][-1] + 1)
    # The window after the change has no old link yet. It does not take their lack for a short life.
    assert np.isnan(table["link_lifetime"][1]) and table["link_lifetime_at_least"][1] < integral


@pytest.mark.slow
def test_the_error_of_a_lifetime_is_its_scatter():
    summaries = [follow(dimers(telegraph(300, 50, 0.15, 0.1, seed)), 30).summary for seed in range(100)]
    values, errors = np.array([[each["link_lifetime"], each["link_lifetime_err"]] for each in summaries]).T
    assert values.std(ddof=1) / np.sqrt(np.mean(errors**2)) == pytest.approx(1, abs=0.25)


def test_links_that_outlast_the_run_have_no_lifetime():
    summary = follow(dimers(np.ones((5, 3), bool)), 1000).summary
    assert summary["link_lifetime"] is summary["link_lifetime_err"] is summary["turnover_time"] is None
    assert summary["link_lifetime_at_least"] == 40
    assert "links-outlast-the-lags" in summary["note_codes"]


@pytest.mark.parametrize(
    ("states", "code"),
    [
        (np.ones((1, 3), bool), "no-lifetime"),
        (np.zeros((4, 3), bool), "no-lifetime"),
        (np.arange(6)[:, None] % 2 == np.arange(2), "lifetime-not-resolved"),
    ],
)
def test_where_the_frames_show_no_lifetime(states, code):
    assert code in follow(dimers(states), 3).summary["warning_codes"]


def test_particles_that_leave_the_view():
    states = telegraph(150, 400, 0.1, 0.1)
    seen = np.random.default_rng(1).random((150, 800)) > 0.05
    result = follow(dimers(states, seen=seen), 40)
    sets = [
        set(np.flatnonzero(state & both[:400] & both[400:])) for state, both in zip(states, seen, strict=True)
    ]
    table = result.tables["lifetimes"]
    assert (table["unbroken"][5], table["present"][5]) == pytest.approx(survival(sets, 5))
    summary = result.summary
    assert "particles-come-and-go" in summary["warning_codes"]
    true = 10 * (0.9 ** np.arange(40)).sum() * 0.95
    assert (
        abs(summary["tracked_link_lifetime"] - true) < 3 * summary["tracked_link_lifetime_err"] < 0.15 * true
    )
    assert summary["link_lifetime"] < 0.6 * true
    lasting = follow(dimers(states[:5], seen=seen), links={"lasting": 2})
    assert "particles-come-and-go" in lasting.summary["warning_codes"]


def test_frames_that_are_not_evenly_spaced():
    states = telegraph(6, 20, 0.3, 0.3)
    steps = [0, 10, 20, 40, 80, 160]
    with pytest.raises(cpct.InputError, match=r"evenly spaced.*step 40 follows step 20"):
        follow(dimers(states, steps), 3)
    assert "uneven-frames" in follow(dimers(states, steps), links={"lasting": 2}).summary["warning_codes"]


def test_a_restart_and_a_file_that_does_not_count_its_steps():
    states = telegraph(6, 20, 0.3, 0.3)
    plain = follow(dimers(states), 3).tables["lifetimes"]
    rows = np.array([0, 1, 2, 2, 3, 4, 5])
    restarted = follow(dimers(states[rows], 10 * rows), 3).tables["lifetimes"]
    without_steps = follow(dimers(states, [0] * 6), 3).tables["lifetimes"]
    for name in ("unbroken", "present"):
        np.testing.assert_array_equal(restarted[name], plain[name])
        np.testing.assert_array_equal(without_steps[name], plain[name])
    assert (list(restarted["steps"]), list(without_steps["steps"])) == ([0, 10, 20, 30], [0, 1, 2, 3])


@pytest.mark.parametrize(
    ("rows", "code", "words"),
    [
        ("frame,x\n0,0\n0,1\n1,0\n1,1\n1,5", 2, "come and go need ids"),
        ("frame,id,x\n0,1,0\n0,1,1\n1,1,0\n1,2,1", 2, "not distinct"),
        ("frame,x\n0,0\n0,1\n1,0\n1,1", 0, "each row is taken for the same particle"),
    ],
)
def test_particles_that_cannot_be_recognised(cli, rows, code, words):
    answer = cli("analyze", "-", "--d", 1.5, "--box", 10, "--lags", 1, stdin=rows)
    assert answer.code == code and words in answer.err


@pytest.mark.parametrize("heading", ["particle", "TRACK_ID"])
def test_the_tracks_of_a_table_are_its_ids(cli, heading):
    rows = f"ID,x,frame,{heading}\n1,0,0,7\n2,1,0,8\n3,5,0,9\n4,5,1,9\n5,0,1,7\n6,1,1,8"
    answer = cli("analyze", "-", "--d", 1.5, "--box", 10, "--lags", 1, "-o", "tracks", stdin=rows)
    assert f"followed by the column '{heading}'" in answer.err
    assert list(cpct.load_result("tracks").tables["lifetimes"]["unbroken"]) == [1, 1]


def test_only_the_spells_within_the_lags_are_kept():
    rng = np.random.default_rng(0)
    spells = Spells()
    for _ in range(200):
        spells = spells.followed_by(np.unique(rng.integers(0, 10**6, 50) + 1j), memory=3)
    assert len(spells.pairs) <= 4 * 50


@pytest.mark.slow
def test_memory_does_not_grow_with_the_frames():
    def peak(count):
        rng = np.random.default_rng(0)
        frames = (cpct.Frame(30 * rng.random((2000, 2)), [30, 30]) for _ in range(count))
        tracemalloc.start()
        follow(frames, 10, links={"lasting": 2})
        try:
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    peak(2)
    assert peak(1024) < 1.15 * peak(128)


@pytest.mark.parametrize(
    ("command", "sections", "key"),
    [
        ("analyze", {"links": {"lasting": 99}}, "links.lasting"),
        ("analyze", {"links": {"coordination": [3, 2]}}, "links.coordination"),
        (
            "analyze",
            {"links": {"lasting": 2}, "conduction": {"kind": "tunneling", "decay_length": 1}},
            "links.lasting",
        ),
        ("simulate", {"links": {"coordination": [2, 9]}}, "links.coordination"),
    ],
)
def test_refusals(command, sections, key):
    fluid = {"system": {"d": 1.2, "density": 0.3, "dimension": 2}, "potential": {"kind": "hard-core"}}
    with pytest.raises(cpct.InputError) as refusal:
        getattr(cpct, command)(
            fluid | {"trajectory": {"file": TRAJECTORIES / "discs.lammpstrj.gz"}} | sections
        )
    assert refusal.value.key == key


def test_no_particle_has_the_coordination(cli):
    file = TRAJECTORIES / "discs.lammpstrj.gz"
    answer = cli("analyze", file, "--d", 2, "--coordination", "50:", "--lags", 2, "--window", 5, "-o", "none")
    assert answer.code == 0 and "No particle has this links.coordination" in answer.err
    assert cli("plot", "none", "--y", "course,windows,survival").code == 0
