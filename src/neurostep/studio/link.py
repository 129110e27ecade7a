"""The page's WebSocket to the controller. One page is in control; when it goes, all stops."""

import asyncio
import contextlib
import functools
import time
from collections.abc import Callable
from typing import Any

from pydantic import validate_call
from starlette.concurrency import run_in_threadpool
from starlette.websockets import WebSocket, WebSocketDisconnect

from neurostep.devices.attached import attached
from neurostep.runtime.errors import NeuroStepError, cause_of
from neurostep.serving.payloads import parse_json
from neurostep.serving.refusals import as_refusal, message_of
from neurostep.studio.controller import Controller
from neurostep.studio.review import Review

_REFRESH = 0.1  # seconds
_REPLACED = 4000  # a close code, by which a page knows not to come back


def _sources(search_network: bool) -> list[dict[str, str]]:
    return [own._asdict() for own in attached(search_network)[0] if own.use == "source"]


class Link:
    def __init__(self, controller: Controller, review: Review, uses_lsl: bool) -> None:
        self._controller = controller
        self._page: WebSocket | None = None
        # In order and at once: these carry times, or switch off.
        quick = (controller.shown, controller.beat, controller.halt, controller.play)
        self._quick = {own.__name__: validate_call(own) for own in quick} | {
            "clock": time.monotonic
        }
        slow = (
            controller.overview,
            controller.connect,
            controller.disconnect,
            controller.look,
            controller.begin,
            controller.begin_feedback,
            controller.steps,
            controller.finish,
            controller.train,
            review.recordings,
            review.open_own,
            review.export,
        )
        self._slow: dict[str, Callable[..., Any]] = {
            own.__name__: validate_call(own) for own in slow
        }
        self._slow["sources"] = functools.partial(_sources, uses_lsl)

    async def serve(self, page: WebSocket) -> None:
        await page.accept()
        earlier, self._page = self._page, page
        self._controller.halt("The page was closed or reloaded.")
        if earlier:
            with contextlib.suppress(Exception):
                await earlier.close(_REPLACED)
        tasks = {asyncio.create_task(self._keep_showing(page))}
        try:
            while (message := parse_json(await page.receive_text())) and self._page is page:
                if message["do"] in self._quick:
                    await self._answer(page, message)
                else:
                    tasks.add(task := asyncio.create_task(self._answer(page, message)))
                    task.add_done_callback(tasks.discard)
        except (WebSocketDisconnect, RuntimeError, KeyError, TypeError, NeuroStepError):
            pass
        finally:
            if self._page is page:
                self._page = None
                self._controller.halt("The page was closed or reloaded.")
            for task in tasks:
                task.cancel()

    async def _answer(self, page: WebSocket, message: dict[str, Any]) -> None:
        name, given = message["do"], message.get("with", {})
        answer: dict[str, Any]
        try:
            if name in self._quick:
                answer = {"result": self._quick[name](**given)}
            elif name in self._slow:
                answer = {"result": await run_in_threadpool(self._slow[name], **given)}
            else:
                raise NeuroStepError("The page and the studio do not match. Reload the page.")
        except Exception as error:
            if isinstance(error, OSError):
                error = NeuroStepError(
                    f"A file cannot be used ({cause_of(error)}). Check the disk."
                )
            answer = {"error": message_of(as_refusal(error))}
            if name in self._quick:
                self._controller.halt(answer["error"])
        with contextlib.suppress(WebSocketDisconnect, RuntimeError):
            # With the state, so that the page never acts on an answer and an older state.
            await page.send_json(
                {"id": message.get("id"), **answer}
                | ({} if name in ("clock", "beat") else {"state": self._controller.state()})
            )

    async def _keep_showing(self, page: WebSocket) -> None:
        with contextlib.suppress(WebSocketDisconnect, RuntimeError):
            while True:
                await page.send_json({"state": self._controller.state()})
                await asyncio.sleep(_REFRESH)
