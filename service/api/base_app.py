"""What every server has: the OpenAPI page, the form of its errors, and the access rules."""

from collections.abc import Iterable, Sequence
from typing import Any

from fastapi import APIRouter, FastAPI
from fastapi_offline import FastAPIOffline

from promise.version import __version__
from service.api.access import PUBLIC_PATHS, AccessGuard
from service.api.errors import install_error_handlers
from service.settings import Settings


def new_app(
    summary: str, routers: Iterable[APIRouter], settings: Settings, guarded: Sequence[Any] = ()
) -> FastAPI:
    """`guarded` is middleware that sees only the requests which the access rules let in."""
    app = FastAPIOffline(
        title="PROMISE",
        summary=summary,
        version=__version__,
        redoc_url=None,
        static_url="/docs/assets",
        swagger_ui_parameters={"validatorUrl": None},
        generate_unique_id_function=lambda route: route.name,
    )
    for router in routers:
        app.include_router(router)
    if settings.token:
        _describe_token(app)
    install_error_handlers(app)
    for middleware in guarded:
        app.add_middleware(middleware)
    app.add_middleware(AccessGuard, settings=settings)
    return app


def _describe_token(app: FastAPI) -> None:
    """Gives /docs its Authorize button. The guard in front of the routes does the checking."""
    describe = app.openapi

    def described() -> dict[str, Any]:
        api = describe()
        scheme = {"type": "http", "scheme": "bearer", "description": "The server's PROMISE_TOKEN"}
        api["components"]["securitySchemes"] = {"token": scheme}
        api["info"]["description"] = "This server needs its token: press **Authorize** first."
        api["security"] = [{"token": []}]
        for path in api["paths"].keys() & set(PUBLIC_PATHS):
            api["paths"][path]["get"]["security"] = []
        return api

    app.openapi = described  # type: ignore[method-assign]
