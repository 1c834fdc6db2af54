"""The web application."""

from typing import Any

from fastapi import FastAPI
from fastapi_offline import FastAPIOffline

from promise.version import __version__
from service import dashboard
from service.api import datasets, jobs, models, monitoring, scorings
from service.api.access import PUBLIC_PATHS, AccessGuard
from service.api.errors import install_error_handlers
from service.api.preflight import UploadPreflight
from service.backend import Backend


def create_app(backend: Backend) -> FastAPI:
    app = FastAPIOffline(
        title="PROMISE",
        summary="Train models on tables of any size, and put them to work.",
        version=__version__,
        redoc_url=None,
        static_url="/docs/assets",
        swagger_ui_parameters={"validatorUrl": None},
        generate_unique_id_function=lambda route: route.name,
    )
    app.state.backend = backend
    app.state.request_seconds = monitoring.request_histogram()
    for routes in (datasets, jobs, models, scorings, monitoring):
        app.include_router(routes.router)
    if backend.settings.token:
        _describe_token(app)
    dashboard.mount(app)
    install_error_handlers(app)
    app.add_middleware(UploadPreflight)
    app.add_middleware(AccessGuard, settings=backend.settings)
    app.add_middleware(monitoring.RequestTimer, histogram=app.state.request_seconds)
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
