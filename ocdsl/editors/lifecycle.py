"""The protocol's rules on what may come before `initialize` and after `shutdown`, which pygls leaves out."""

from typing import Any

from lsprotocol import types
from pygls.exceptions import JsonRpcException
from pygls.protocol import LanguageServerProtocol


class OrderlyProtocol(LanguageServerProtocol):
    """Answers a request that is out of turn with an error, and drops such a notification."""

    is_initialised = False
    is_shut_down = False

    def structure_message(self, data: dict[str, Any]) -> Any:
        try:
            return super().structure_message(data)
        except JsonRpcException as error:
            # pygls would leave the editor waiting for an answer.
            if "id" in data and "method" in data:
                self._send_response(data["id"], error=self._refusal(data["method"]) or error.to_response_error())
            raise

    def handle_message(self, message: Any) -> None:
        method, is_request = getattr(message, "method", None), hasattr(message, "id")
        if method not in (None, types.EXIT) and (refusal := self._refusal(method)):
            if is_request:
                self._send_response(message.id, error=refusal)
            return
        super().handle_message(message)
        self.is_initialised |= is_request and method == types.INITIALIZE
        self.is_shut_down |= is_request and method == types.SHUTDOWN

    def _refusal(self, method: object) -> types.ResponseError | None:
        if self.is_shut_down:
            return types.ResponseError(types.ErrorCodes.InvalidRequest, "the server has been shut down")
        if self.is_initialised and method == types.INITIALIZE:
            return types.ResponseError(types.ErrorCodes.InvalidRequest, "the server is already initialised")
        if not self.is_initialised and method != types.INITIALIZE:
            return types.ResponseError(types.ErrorCodes.ServerNotInitialized, "`initialize` must come first")
        return None
