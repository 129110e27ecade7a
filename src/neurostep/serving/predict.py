"""The JSON routes: predictions, and the list of models."""

from typing import Any

from starlette.requests import Request
from starlette.responses import JSONResponse, Response
from starlette.routing import Route

from neurostep.runtime.decoder import Decoder
from neurostep.serving import payloads
from neurostep.serving.state import ServerState, state_of


class PredictRequest(payloads.Description):
    model: payloads.Name | None = None
    eeg: Any


def _answer(state: ServerState, body: bytes) -> Response:
    asked = PredictRequest.model_validate(payloads.parse_json(body))
    name, decoder = state.registry.get(asked.model)
    assessed = payloads.assess(state, decoder, payloads.numbers_in(asked.eeg, "eeg"), asked)
    warnings = payloads.warnings_for(decoder, assessed)
    return JSONResponse(payloads.answers(name, decoder, assessed.probabilities, warnings))


async def predict(request: Request) -> Response:
    state = state_of(request)
    with state.queue.one():
        return await state.compute(_answer, state, await state.body(request))


def _described(name: str, decoder: Decoder) -> dict[str, Any]:
    return decoder.metadata | {"name": name, "version": decoder.version}


async def models(request: Request) -> Response:
    registry = state_of(request).registry
    listed = [_described(*entry) for entry in registry.decoders.items()]
    unloaded = [file.name.encode(errors="replace").decode() for file in list(registry.problems)]
    return JSONResponse({"models": listed, "not_loaded": unloaded})


async def model(request: Request) -> Response:
    return JSONResponse(_described(*state_of(request).registry.get(request.path_params["model"])))


ROUTES = [
    Route("/predict", predict, methods=["POST"]),
    Route("/models", models),
    Route("/models/{model}", model),
]
