"""The cheapest under a limit: how few rooms get a clinic's non-trauma patients out within an hour?

The model is treat-sim's treatment centre, by Thomas Monks, after an exercise of Nelson (2013).

pip install treat-sim
"""

from treat_sim.model import Scenario, single_run

import orchestrator as rs


def simulate(triage, exam, treatment, seed):
    """One day, with so many rooms of each kind."""
    clinic = Scenario(n_triage=triage, n_reg=2, n_exam=exam, n_cubicles_1=treatment)
    day = single_run(clinic, random_no_set=seed).iloc[0]
    return {"minutes in the clinic": day["05_total_time(non-trauma)"]}


plans = rs.factorial(triage=[1, 2, 3], exam=[4, 5, 6], treatment=[2, 3, 4])
plans["rooms"] = plans["triage"] + plans["exam"] + plans["treatment"]

result = rs.select(
    simulate,
    plans,
    objective="rooms",
    direction="minimize",
    constraints=[rs.Constraint("minutes in the clinic", at_most=60, tolerance=5)],
    stop=rs.PGS(0.5),  # less than one room, so no spare room is allowed
    crn=True,  # every plan meets the same patients
    seed=1,
    workers=0,
)
print(result)
result.plot("question").savefig("gallery-clinic.png")
