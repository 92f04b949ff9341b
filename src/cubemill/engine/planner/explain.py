"""The printed form of a plan. It holds no ids or keys, so equal requests print alike."""

from cubemill.engine.plan.plan import Plan


def explain(plan: Plan) -> str:
    width = max(len(stage.name) for stage in plan.stages)
    lines = ["Stages"]
    for stage in plan.stages:
        after = f" [after {', '.join(stage.after)}]" if stage.after else ""
        lines.append(f"  {stage.name:<{width}}  ×{stage.tasks}  {stage.summary}{after}")
    if plan.decisions:
        lines.append("Decisions")
    for decision in plan.decisions:
        lines += [f"  {decision.topic}: {decision.choice}", f"    because {decision.reason}"]
    return "\n".join(lines)
