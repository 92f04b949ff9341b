"""The printed form of a plan. It holds no ids or keys, so equal requests print alike."""

from collections.abc import Sequence

from cubemill.engine.plan.plan import Decision, Plan


def explain(plan: Plan) -> str:
    width = max(len(stage.name) for stage in plan.stages)
    lines = ["Stages"]
    for stage in plan.stages:
        after = f" [after {', '.join(stage.after)}]" if stage.after else ""
        lines.append(f"  {stage.name:<{width}}  ×{stage.tasks}  {stage.summary}{after}")
    return "\n".join([*lines, *explain_decisions(plan.decisions)])


def explain_decisions(decisions: Sequence[Decision]) -> list[str]:
    lines = ["Decisions"] if decisions else []
    for decision in decisions:
        lines += [f"  {decision.topic}: {decision.choice}", f"    because {decision.reason}"]
    return lines
