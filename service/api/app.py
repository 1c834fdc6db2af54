"""The web application."""

from fastapi import FastAPI

from service import dashboard
from service.api import datasets, jobs, models, models_in_service, monitoring, scorings
from service.api.base_app import new_app
from service.api.preflight import UploadPreflight
from service.backend import Backend


def create_app(backend: Backend) -> FastAPI:
    summary = "Train models on tables of any size, and put them to work."
    # Routes are tried in order, and predictions have the least time to spare.
    routers = [routes.router for routes in (models, datasets, jobs, scorings, monitoring)]
    routers.append(models_in_service.router)
    app = new_app(summary, routers, backend.settings, guarded=[UploadPreflight])
    app.state.backend = backend
    app.state.request_seconds = monitoring.request_histogram()
    dashboard.mount(app)
    app.add_middleware(monitoring.RequestTimer, histogram=app.state.request_seconds)
    return app
