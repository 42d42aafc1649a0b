"""The pydantic messages: all that crosses an area's border."""

from tieline_protocol import admm, closing, newton, opening, pricing, screening, sensitivity
from tieline_protocol.base import PROTOCOL, DcModel, Method, Refusal, Reply, Request, RunKind, Status, TieId
from tieline_protocol.opening import Close, Done, Open, Opened, Profile
from tieline_protocol.ties import Tie

EXCHANGES: dict[str, tuple[type[Request], type[Reply]]] = {
    "open": (opening.Open, opening.Opened),
    "reduce": (sensitivity.Reduce, sensitivity.Reduced),
    "project": (sensitivity.Project, sensitivity.Projected),
    "collect": (sensitivity.Collect, sensitivity.Collected),
    "begin": (admm.Begin, admm.Begun),
    "solve": (admm.Solve, admm.Solved),
    "measure": (admm.Measure, admm.Solved),
    "factor": (newton.Factorise, newton.Factored),
    "predict": (newton.Predict, newton.Predicted),
    "correct": (newton.Correct, newton.Corrected),
    "muster": (screening.AskParticipation, screening.Participation),
    "reveal": (screening.Reveal, screening.Revealed),
    "screen": (screening.Screen, screening.Screened),
    "check": (closing.Check, closing.Checked),
    "survey": (pricing.Survey, pricing.Surveyed),
    "propose": (pricing.Propose, pricing.Proposed),
    "certify": (closing.Certify, closing.Certified),
    "close": (opening.Close, opening.Done),
}
"""Each exchange by its name, which is also the last part of its route."""

EXCHANGE_NAMES = {request: name for name, (request, _) in EXCHANGES.items()}


def reply_type(request: Request) -> type[Reply]:
    return EXCHANGES[EXCHANGE_NAMES[type(request)]][1]
