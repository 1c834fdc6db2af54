"""Every failure leaves as {"error": {"code", "message", "field"}}."""

from collections.abc import Mapping
from http import HTTPStatus

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from pydantic import BaseModel
from starlette.exceptions import HTTPException

from promise.contract.errors import InputError, PromiseError
from promise.contract.records import ErrorDetail
from promise.contract.validation import explain
from service.failures import describe

# Any other PromiseError is a 422.
STATUS_BY_CODE = {
    "unauthorized": 401,
    "forbidden_host": 403,
    "forbidden_origin": 403,
    "forbidden_source": 403,
    "dataset_not_found": 404,
    "job_not_found": 404,
    "scoring_not_found": 404,
    "dataset_changed": 409,
    "dataset_exists": 409,
    "dataset_failed": 409,
    "dataset_in_use": 409,
    "dataset_not_ready": 409,
    "idempotency_conflict": 409,
    "job_active": 409,
    "no_file": 409,
    "no_model": 409,
    "no_report": 409,
    "no_profile": 409,
    "not_comparable": 409,
    "scoring_exists": 409,
    "too_large": 413,
    "queue_full": 429,
    "crashed": 500,
    "internal_error": 500,
    "not_ready": 503,
    "store_not_found": 503,
    "disk_full": 507,
}
HEADERS_BY_STATUS = {401: {"WWW-Authenticate": "Bearer"}, 429: {"Retry-After": "10"}}


class ErrorReply(BaseModel):
    error: ErrorDetail


def error_response(error: BaseException) -> Response:
    detail = describe(error)
    status = STATUS_BY_CODE.get(detail.code, 422)
    return _reply(detail, status, HEADERS_BY_STATUS.get(status))


def install_error_handlers(app: FastAPI) -> None:
    @app.exception_handler(PromiseError)
    @app.exception_handler(Exception)
    async def failed(request: Request, error: Exception) -> Response:
        return error_response(error)

    @app.exception_handler(RequestValidationError)
    async def invalid(request: Request, error: RequestValidationError) -> Response:
        return error_response(_first_problem(error))

    @app.exception_handler(HTTPException)
    async def unrouted(request: Request, error: HTTPException) -> Response:
        code = HTTPStatus(error.status_code).name.lower()
        message = f"{error.detail}. /docs lists the routes and their methods."
        return _reply(ErrorDetail(code=code, message=message), error.status_code, error.headers)


def _first_problem(error: RequestValidationError) -> InputError:
    # Each location starts with "body", "query" or the like.
    field, reason = explain([{**problem, "loc": problem["loc"][1:]} for problem in error.errors()])
    return InputError(f"{field or 'The request'}: {reason}.", field=field)


def _reply(detail: ErrorDetail, status: int, headers: Mapping[str, str] | None) -> Response:
    body = ErrorReply(error=detail).model_dump_json()
    return Response(body, status, headers, media_type="application/json")
