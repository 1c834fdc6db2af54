"""The web application."""

from fastapi import FastAPI
from fastapi_offline import FastAPIOffline

from promise.version import __version__
from service import dashboard
from service.api import datasets, jobs, models, monitoring
from service.api.access import AccessGuard
from service.api.errors import install_error_handlers
from service.backend import Backend


def create_app(backend: Backend) -> FastAPI:
    app = FastAPIOffline(
        title="PROMISE",
        summary="Train logistic and ridge regression on features too large to store.",
        version=__version__,
        redoc_url=None,
        static_url="/docs/assets",
        swagger_ui_parameters={"validatorUrl": None},
        generate_unique_id_function=lambda route: route.name,
    )
    app.state.backend = backend
    app.state.request_seconds = monitoring.request_histogram()
    for routes in (datasets, jobs, models, monitoring):
        app.include_router(routes.router)
    dashboard.mount(app)
    install_error_handlers(app)
    app.add_middleware(AccessGuard, settings=backend.settings)
    app.add_middleware(monitoring.RequestTimer, histogram=app.state.request_seconds)
    return app
