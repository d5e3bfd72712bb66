"""Requests to the sidecar, tried again while it or the source is down."""

import json
import os
import time
from http.client import HTTPConnection, HTTPException
from typing import Any
from urllib.parse import urlsplit

LONGEST_PAUSE = 1.0


class DimtableError(Exception):
    """`status` and `reason` are the sidecar's, where it has answered."""

    def __init__(self, message: str, status: int | None = None, reason: str | None = None) -> None:
        super().__init__(message)
        self.status = status
        self.reason = reason


class Unavailable(DimtableError):
    """The sidecar or the source gave no answer within the retry timeout."""


class Sidecar:
    def __init__(self, url: str | None, retry_timeout: float) -> None:
        address = url or os.environ.get("DIMTABLE_URL")
        if not address:
            raise DimtableError(
                'DIMTABLE_URL is not set, so this pod has no sidecar. Give it the label dimtable.io/inject: "true"'
                " and the annotation dimtable.io/tables, or pass a url"
            )
        try:
            parts = urlsplit(address.strip())
            port = parts.port or 80
            if parts.scheme != "http" or not parts.hostname or parts.username or parts.path.strip("/"):
                raise ValueError
        except ValueError:
            raise DimtableError("the sidecar's address must look like http://127.0.0.1:7480") from None
        self._url = f"http://{parts.netloc}"
        self._retry_timeout = retry_timeout
        self._connection = HTTPConnection(parts.hostname, port, timeout=max(retry_timeout, LONGEST_PAUSE))

    def request(self, path: str, body: object = None, not_before: str | None = None) -> Any:
        deadline = time.monotonic() + self._retry_timeout
        # The first retry is at once: the sidecar may only have closed an idle connection.
        pause = 0.0
        while True:
            try:
                return self._send(path, body, not_before)
            except DimtableError as error:
                if error.status != 503:
                    raise
                failure = error
            except (OSError, HTTPException) as error:
                failure = DimtableError(str(error))
            if pause and time.monotonic() >= deadline:
                message = f"no answer from the sidecar at {self._url} within {self._retry_timeout:g} s: {failure}"
                raise Unavailable(message, failure.status, failure.reason)
            time.sleep(pause)
            pause = min(2 * pause + 0.01, LONGEST_PAUSE)

    def _send(self, path: str, body: object, not_before: str | None) -> Any:
        try:
            if body is None:
                self._connection.request("GET", path)
            else:
                headers = {"Content-Type": "application/json"}
                if not_before:
                    headers["Dimtable-Not-Before"] = not_before
                self._connection.request("POST", path, json.dumps(body).encode(), headers)
            response = self._connection.getresponse()
            text = response.read()
        except BaseException:
            # After an interrupt too, or the next request would get this one's answer.
            self.close()
            raise
        try:
            answer = json.loads(text)
            if response.status == 200:
                return answer
            raise DimtableError(answer["detail"], response.status, answer["reason"])
        except (ValueError, KeyError, TypeError):
            raise DimtableError(f"what answers at {self._url} is no sidecar", response.status) from None

    def close(self) -> None:
        self._connection.close()
