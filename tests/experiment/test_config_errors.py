"""A bad config gives one message with its key and its line, exit status 2, and no folder."""

import json
from pathlib import Path

import pytest
from app_support import DISPATCH, the_error, write

from dadmm_mpi.experiment.config.plan import Plan
from dadmm_mpi.experiment.config.source import Config

NEXT_LINE = DISPATCH.count("\n") + 1
ALIAS_BOMB = "a0: &a0 [1, 1]\n" + "".join(f"a{k + 1}: &a{k + 1} [*a{k}, *a{k}]\n" for k in range(40))


@pytest.mark.parametrize(
    ("section", "entry", "words"),
    [
        ("algorithm", "penalty: 0", "above 0"),
        ("algorithm", "penalty: -1", "above 0"),
        ("algorithm", "penalty: .nan", "finite"),
        ("algorithm", "penalty: true", "number"),
        ("algorithm", "penalti: 1", "did you mean 'penalty'?"),
        ("algorithm", "name: traking-admm", "did you mean 'tracking-admm'?"),
        ("algorithm", "name: relaxed-admm", "tracking-admm"),
        ("algorithm", "name: 7", "not 7"),
        ("algorithm", "name: absent.py:Rule", "no file"),
        ("faults", "link_failure: 1.5", "less than 1, not 1.5"),
        ("faults", "agent_activity: 1.5", "at most 1, not 1.5"),
        ("faults", "agent_activity: [1, 2, 1]", "agent_activity.1: must be at most 1"),
        ("faults", "agent_activity: [1, true, 1]", "must be a number, not true"),
        ("faults", "agent_activity: [1, 1]", "2 values for 3 agents"),
        ("faults", "agent_activity: often", "must be a number or a list, not 'often'"),
        ("faults", "delay: 1.5", "whole number"),
        ("faults", "slow: {7: 0.1}", "no agent 7"),
        ("faults", "slow: {1: true}", "not true"),
        ("faults", "script: [{agent_off: [1]}]", "did you mean 'agents_off'?"),
        ("stop", "tolerence: 1e-6", "did you mean 'tolerance'?"),
        ("stop", "Tolerance: 1e-6", "did you mean 'tolerance'?"),
        ("stop", "tolerance: -1", "at least 0"),
        ("stop", "tolerance: false", "must be a number, not false"),
        ("stop", "tolerance: .inf", "finite"),
        ("stop", "tolerance:", "not empty"),
        ("stop", "max_iterations: true", "must be a number, not true"),
        ("stop", "time_limit: 10 min", "must be a number, not '10 min'"),
        ("graph", "kind: rign", "did you mean 'ring'?"),
        ("checkpoint", "every: -1", "at least 0"),
        ("sweep", "gird: {}", "did you mean 'grid'?"),
    ],
)
def test_a_bad_value_is_named_with_its_line(dadmm, section, entry, words):
    write("bad.yaml", f"{DISPATCH}{section}:\n  {entry}\n")
    message = the_error(dadmm("run", "bad.yaml", "--ranks", 1), 2)
    assert f"bad.yaml, line {NEXT_LINE + 1}: {section}.{entry.partition(':')[0]}" in message
    assert words in message
    assert not Path("runs").exists()


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (DISPATCH + "tolerance: 1e-6", f"line {NEXT_LINE}: tolerance: unknown key; it belongs under 'stop'"),
        (DISPATCH + "stop: {tolerance:1e-6}", "a space after the colon"),
        (DISPATCH + "graph: ring", "must be a map"),
        (DISPATCH + "graph: {agents: 5}", "has 5 agents, but the problem has 3"),
        (DISPATCH + "graph: {edges: [[0, 1]]}", "{0, 1}, {2}"),
        (DISPATCH + "seed: -1", "at least 0"),
        (DISPATCH + "1: 2", "unknown key"),
        (DISPATCH + '"\\e[2J": 2', "\\x1b[2J"),
        (DISPATCH.replace("demand", "demnad"), "line 3: problem.demnad: unknown key; did you mean 'demand'?"),
        (DISPATCH.replace("850", "true"), "line 3: problem.demand"),
        (DISPATCH.replace("dispatch", "despatch"), "line 2: problem.kind"),
        (DISPATCH.replace("problem", "problems"), "did you mean 'problem'?"),
        ("problem: {demand: 1}", "problem.kind: this key is required"),
        ("seed: 1", "problem: this key is required"),
        ("- 1\n- 2", "a map of sections"),
        ("", "empty"),
        (
            "problem: {kind: sensing}\ngraph: {agents: 4000001}",
            "line 2: graph.agents: must be at most 4000000",
        ),
        ("problem: {kind: sensing}\ngraph: {kind: complete, agents: 9000}", "limit of 10,000,000"),
        pytest.param("problem: " + "[" * 51 + "]" * 51, "limit of 50 levels", id="nesting"),
        pytest.param(ALIAS_BOMB, "aliases expand past the limit", id="aliases"),
        pytest.param(DISPATCH + "#" * 2**24, "16 MB", id="size"),
    ],
)
def test_a_bad_config(dadmm, text, words):
    write("bad.yaml", text)
    for command in (["check"], ["run", "--ranks", 1]):
        assert words in the_error(dadmm(*command, "bad.yaml"), 2)
    assert not Path("runs").exists()


@pytest.mark.parametrize(
    ("assignment", "words"),
    [
        ("stop.tolerance", "KEY=VALUE"),
        ("stop..tolerance=1", "not a dotted key"),
        ("stop.tolerence=1e-3", "as changed by stop.tolerence: stop.tolerence: unknown key"),
        ("stpo.tolerance=1e-3", "as changed by stpo.tolerance: stpo: unknown key; did you mean 'stop'?"),
        ("problem.demand=lots", "as changed by problem.demand"),
        ("problem.demand.peak=1", "problem.demand has no part 'peak'"),
        ("problem.generators.3.pmax=1", "problem.generators has no part '3'"),
    ],
)
def test_a_bad_set_is_not_blamed_on_a_line(dadmm, assignment, words):
    assert words in the_error(dadmm("check", write("good.yaml", DISPATCH), "--set", assignment), 2)


def test_numbers_in_exponent_form_empty_sections_and_a_sweep_are_read():
    text = (
        "algorithm: {penalty: 1e3}\nstop: {tolerance: 1e-7, max_iterations: 1e4}\nfaults:\nsweep: {seeds: 3}"
    )
    plan = Plan.from_config(Config.read(write("good.yaml", DISPATCH + text)))
    assert plan.algorithm.options == {"penalty": 1000}
    assert (plan.settings.stop.tolerance, plan.settings.stop.max_iterations) == (1e-7, 10_000)
    assert plan.settings.sweep.seeds == 3


def test_set_reaches_into_lists_and_maps_and_leaves_the_original():
    data = {"problem": {"agents": [{"q": [1]}, {"q": [2]}]}, "faults": {"slow": {"1": 0.1}}}
    config = Config.read(write("config.json", json.dumps(data)))
    changed = config.with_values({"problem.agents.1.q": [5], "faults.slow.1": 0.3, "faults.slow.0": 0.2})
    assert changed.data["problem"] == {"agents": [{"q": [1]}, {"q": [5]}]}
    assert changed.settings().faults.slow == {0: 0.2, 1: 0.3}
    assert config.data == data
