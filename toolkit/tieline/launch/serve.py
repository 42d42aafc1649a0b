"""One site, from its kit, in this process."""

import logging
import os
import signal
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, Literal, NoReturn

from threadpoolctl import threadpool_limits

from tieline.launch.resources import ONE_THREAD, claimed, keep_memory_level
from tieline_service import kit as kits
from tieline_service.certificates import log_certificates, log_certificates_daily
from tieline_service.kit_settings import SiteSettings, page_link
from tieline_service.logs import configure_logs
from tieline_service.server import Listener, bind, run_until_signalled
from tieline_service.tls import pinned_context

log = logging.getLogger("tieline.service")

Role = Literal["area", "coordinator"]


def serve(
    role: Role,
    settings: SiteSettings,
    on_ready: Callable[[list[int]], None] | None = None,
    measured: Sequence[Any] = (),
) -> NoReturn:
    """`on_ready` is given the port of the page and, for an area, that of the rounds.

    `measured` is an area's part of a study's measurement, from `Measurement.as_lists`.
    """
    signal.signal(signal.SIGTERM, lambda *_: os._exit(0))  # until there is something to wind down
    os.environ.update(ONE_THREAD)
    token, listeners = _area(settings, measured) if role == "area" else _coordinator(settings)
    threadpool_limits(1)  # for libraries that had loaded before
    page = listeners[0]
    log_certificates(settings.kit)

    async def greet() -> None:
        if on_ready:
            on_ready([listener.port for listener in listeners])
        url = settings.page_url(page.port)
        link = page_link(url, token) if settings.show_link else url
        log.info(f"open the {'dashboard' if role == 'coordinator' else 'page of this area'} at {link}")
        if role == "coordinator" and settings.first_run:
            from tieline.launch.client import log_first_run

            await log_first_run(page.app, token, link)

    run_until_signalled(listeners, greet, partial(log_certificates_daily, settings.kit), keep_memory_level)


def _area(settings: SiteSettings, measured: Sequence[Any]) -> tuple[str, Sequence[Listener]]:
    kit = kits.load_area_kit(settings.kit)
    configure_logs(kits.area_site(kit.area), settings.log_level)
    rounds_tls = pinned_context(kit.directory / kits.IDENTITY_FILE, kit.coordinator.certificate, server=True)
    page_tls, state = settings.page_tls(), claimed(settings.state_directory())

    from tieline_area.api.operator_routes import create_operator_app
    from tieline_area.api.round_routes import create_rounds_app
    from tieline_area.api.service import AreaService
    from tieline_grid.measurement import Measurement

    site = AreaService(kit, state, Measurement.from_lists(measured) if measured else None)
    token = settings.page_token("area") or kit.token
    port = settings.page_port("area")
    return token, [
        Listener(create_operator_app(site, token), bind(settings.host, port), page_tls),
        Listener(create_rounds_app(site), bind(settings.rounds_host, settings.rounds_port), rounds_tls),
    ]


def _coordinator(settings: SiteSettings) -> tuple[str, Sequence[Listener]]:
    kit = kits.load_coordinator_kit(settings.kit, settings.area_urls)
    configure_logs(kits.COORDINATOR_SITE, settings.log_level)
    # An area's leaving must not keep the coordinator from its next start.
    for area in sorted(settings.area_urls.keys() - {peer.area for peer in kit.areas}):
        log.warning(f"TIELINE_AREA_URLS names area {area}, which is not in the kit")
    page_tls, state = settings.page_tls(), claimed(settings.state_directory())

    from tieline_coordinator.api.app import create_app

    token = settings.page_token("coordinator") or kit.token
    port = settings.page_port("coordinator")
    return token, [Listener(create_app(kit, token, state), bind(settings.host, port), page_tls)]
