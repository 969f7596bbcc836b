"""Swagger UI at `/docs`, with every address under the proxy's prefix."""

from fastapi import APIRouter, Request
from fastapi.openapi.docs import get_swagger_ui_html, get_swagger_ui_oauth2_redirect_html
from fastapi.responses import HTMLResponse

from app.routers.gateway.path_rules import DOCS_ASSETS

_REDIRECT = "/docs/oauth2-redirect"

router = APIRouter(include_in_schema=False)


@router.get("/docs")
async def swagger_page(request: Request) -> HTMLResponse:
    root = request.scope.get("root_path", "")
    return get_swagger_ui_html(
        title=f"{request.app.title} - Swagger UI",
        openapi_url=root + request.app.openapi_url,
        oauth2_redirect_url=root + _REDIRECT,
        swagger_js_url=f"{root}{DOCS_ASSETS}/swagger-ui-bundle.js",
        swagger_css_url=f"{root}{DOCS_ASSETS}/swagger-ui.css",
        swagger_favicon_url=f"{root}{DOCS_ASSETS}/favicon.png",
        # The validator's badge is fetched from another host.
        swagger_ui_parameters={"validatorUrl": None, "tryItOutEnabled": True, "filter": True},
    )


@router.get(_REDIRECT)
async def swagger_redirect() -> HTMLResponse:
    return get_swagger_ui_oauth2_redirect_html()
