from pathlib import Path
from typing import Annotated

import typer

from drddp_gym import checks
from drddp_gym.cli import options
from drddp_gym.cli.output import console, default_folder, progress_bar, resumable


def tune(
    environment: options.Environment = None,
    radius: Annotated[
        float | None, typer.Option(help="θ, for the bound.  [default: the environment's]")
    ] = None,
    runs: Annotated[int, typer.Option(help="Monte Carlo runs for the bound at each λ.")] = 1000,
    episodes: Annotated[
        int | None, typer.Option(help="Closed-loop episodes at each λ.  [default: 100]")
    ] = None,
    penalties: Annotated[
        str | None,
        typer.Option(metavar="A,B,...", help="λ to try in closed loop.  [default: nine nearby]"),
    ] = None,
    seed: Annotated[
        int | None, typer.Option(help="The first tuning seed.  [default: 1000000]")
    ] = None,
    settings: options.Settings = None,
    config: options.Config = None,
    workers: options.Workers = 1,
    scheduler: options.Scheduler = None,
    out: options.Results = None,
) -> None:
    """Choose λ: (a) by the paper's bound, and (b) by closed-loop cost."""
    from drddp_gym.agents.defaults import default_penalty, default_radius
    from drddp_gym.envs.base import control_env
    from drddp_gym.envs.lookup import make_env
    from drddp_gym.eval import tuning
    from drddp_gym.eval.compare import run_study
    from drddp_gym.eval.executors import check_pool
    from drddp_gym.eval.journal import identity
    from drddp_gym.eval.manifest import describe
    from drddp_gym.eval.study import Study
    from drddp_gym.report import tuning as found
    from drddp_gym.report.figures import png
    from drddp_gym.report.table import figure, interval
    from drddp_gym.storage import write_atomically

    request = options.gather("tune", environment, config, settings, episodes=episodes, seed=seed)
    request = {"seed": tuning.FIRST_TUNING_SEED, "agents": found.TUNED_AGENTS, **request}
    check_pool(workers, scheduler)
    checks.integer("runs", runs, 2)
    env = make_env(request["environment"], Study.parse(**request).cases()[0].settings)
    inner = control_env(env)
    radius = default_radius(inner) if radius is None else checks.positive("radius", radius)
    if penalties is None:
        grid = tuning.penalty_grid(default_penalty(inner, "dr-ddp"))
    else:
        grid = [checks.positive("penalties", options.value(p)) for p in options.split(penalties)]
    study = Study.parse(**request, sweep={found.PENALTY: grid})
    manifest = describe(study)
    key = [identity(manifest), study.episodes, radius, runs]
    out = out or default_folder("results", f"tune-{Path(study.environment).name}", key)

    with resumable(out):
        with progress_bar("(b) episodes") as update:
            results = run_study(study, manifest, out, workers, scheduler, update)
        with progress_bar("(a) bounds  ") as update:
            points = tuning.bound_curve(env, radius, runs, study.seed, update)
    write_atomically(out / "tune.png", png(found.tuning_figure(points, results, radius)))

    say = console().print
    if best := found.best_bound(points):
        edge = _edge(best.penalty, [p.penalty for p in points if not p.diverged], "that works")
        say(f"(a) By the bound at θ = {radius:.3g}: λ = {best.penalty:.3g}{edge}")
        say(
            f"    Monte Carlo {best.simulated:.5g} ± {1.96 * best.error:.2g}, "
            f"quadratic model {best.predicted:.5g}"
        )
    else:
        say("(a) The bound has no estimate: the simulation diverged at every λ.")
    if best and (diverged := [f"{point.penalty:.3g}" for point in points if point.diverged]):
        say(f"    Left out, as the simulation diverged: λ = {', '.join(diverged)}")
    say(f"(b) By closed-loop cost, over {study.episodes} episodes from seed {study.seed}:")
    for agent in found.TUNED_AGENTS:
        if chosen := found.best_cost(results, agent):
            penalty, cost = chosen.point[found.PENALTY], chosen.cost
            priced = f"cost {figure(cost.value)} {interval(cost, cost.value)}"
            say(f"    {agent}: λ = {penalty:g}{_edge(penalty, grid, 'tried')}, {priced}")
        else:
            say(f"    {agent}: episodes raised errors at every λ; see {out / 'report.html'}")
    say(
        f"For an agent, use (b): --set agent.penalty=λ. Both curves: {out / 'tune.png'}",
        soft_wrap=True,
    )


def _edge(value: float, tried: list[float], which: str) -> str:
    if value == min(tried):
        return f" (the smallest {which})"
    return " (the largest tried)" if value == max(tried) else ""
