"""``cdma-rx check``."""

from cdma_rx.cli._scenario_options import Changes, ScenarioFile, assignments


def check(scenario: ScenarioFile = None, changes: Changes = None) -> None:
    """Say if users can be separated, and what an average costs."""
    from cdma_rx.experiments.check import reports
    from cdma_rx.experiments.scenario import load_scenario

    for index, report in enumerate(reports(load_scenario(scenario, **assignments(changes)))):
        print("\n" * (index > 0) + report, flush=True)
