"""A user's script, written against the manual of version 0.1.0. It is never edited."""

import numpy as np

from harness import api


class Parked(api.Plant):
    class Options(api.Table):
        height: float = 1.0

    columns = ("height",)
    traits = api.Traits(False, True, True, False, 4)

    def reset(self, episode: api.Episode):
        self.seen = (*api.observe(episode.start), self.options.height)
        return self.seen

    def step(self, a_v, a_omega):
        raise api.PlantFault("the brake is on")


campaign = {"arms": ["grac", "gated"], "seeds": 9, "disturbance": {"kind": "gusts"}}
results = api.run(
    campaign,
    "logs/gusts",
    seeds=2,
    workers=1,
    scheduler=None,
    changes={"disturbance.scale": 0.5},
    wall_clock=False,
    field=api.FieldOptions(False, False, "me", "dry", lambda question: "go"),
    figures=False,
    mlflow=False,
)
assert isinstance(results, api.Results) and not results.failures
assert "Audit passed" in results.text() and results.folder.name == "gusts"
print(results.episodes.groupby("arm").time_to_goal.median().round(3).to_dict())
print(api.report("logs/gusts", figures=False).tables["outcomes"].goal.tolist())
print(api.read_steps("logs/gusts", ["t", "storage", "authority"], arm="gated", seed=1).shape)
print(*api.replay("logs/gusts"))

parked = {"plants": ["__main__:Parked"], "arms": ["gated"], "seeds": 1}
print(api.run(parked, "logs/parked", figures=False, mlflow=False).episodes.reason[0])
print(len(api.check_plant("analytic", None, "reference", allow_motion=False)) > 3)

spec, bundle = api.load_spec("reference"), api.load_bundle("reference")
assert isinstance(spec, api.Spec) and isinstance(bundle.claims, api.Claims)
bundle.save("copy")
print(bundle.spec.grac.k_d, api.load_bundle("copy").digest[:12], round(bundle.claims.repayment, 6))
print(api.query(bundle, [(5.0, 0.2, 0.0, 0.0)])[["candidate", "handoff_safe"]].to_numpy().tolist())
frozen = api.freeze(lambda states: np.zeros((len(states), 2)), spec="reference", batched=True)
assert isinstance(frozen, api.FrozenPolicy) and len(frozen.edges) == 4 and not frozen.actions.any()
frozen.save("still.npz")

supervisor = api.Supervisor(bundle, arm="gated", repayment=None, min_residence=None)
decision = supervisor.decide(supervisor.start, 5.0, 0.2, 0.0, 0.0)
assert isinstance(decision, api.Decision) and decision.status == api.Status.RUNNING
print(api.Authority(decision.authority).name, api.Event(decision.event).name, decision.a_v)

try:
    api.load_bundle("nothing")
except api.InputError as error:
    print(isinstance(error, api.DebtgateError))
