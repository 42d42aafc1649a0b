import asyncio
import logging
from datetime import UTC, datetime, timedelta

import pytest

from tests.harness.listeners import running_areas
from tests.harness.processes import read_until, started
from tieline.kits import enrolment, identity
from tieline_core.errors import RunFailed
from tieline_service import certificates, logs
from tieline_service.certificates import certificate_notices, expiries

NOW = datetime.now(UTC).replace(microsecond=0)


def expire_in(kits, site, days):
    end = NOW + timedelta(days=days)
    (kits / site / "identity.pem").write_bytes(identity.new_identity(site, end - identity.VALIDITY))
    return end


def test_a_site_knows_when_its_certificate_and_those_it_trusts_expire(kits):
    end = expire_in(kits, "area-2", 20)
    enrolment.enrol(kits / "coordinator", enrolment.area_enrolment(kits / "area-2"), replace=True)
    at_area, at_coordinator = expiries(kits / "area-2"), expiries(kits / "coordinator")
    assert list(at_coordinator) == ["coordinator", "area-1", "area-2", "area-3"]
    assert at_area == {"area-2": end, "coordinator": at_coordinator["coordinator"]}
    assert at_coordinator["area-2"] == end
    (notice,) = certificate_notices(kits / "coordinator")
    assert notice.startswith(f"The certificate of area 2 expires on {end:%Y-%m-%d %H:%M} UTC.")
    assert "`tieline kit enrol --replace`" in notice


@pytest.mark.parametrize(
    ("days", "words"),
    [(32, None), (30, "expires on"), (-1, "expired on"), (identity.VALIDITY.days + 3, "is not valid until")],
)
def test_a_notice_comes_a_month_ahead(kits, days, words):
    expire_in(kits, "coordinator", days)
    notices = certificate_notices(kits / "coordinator")
    assert len(notices) == bool(words)
    assert all(words in notice and "`tieline kit join --replace`" in notice for notice in notices)


@pytest.mark.parametrize("file", ["identity.pem", "kit.json"])
def test_a_damaged_kit_is_a_notice_and_not_a_failure(kits, file):
    (kits / "area-1" / file).write_text("damaged")
    assert expiries(kits / "area-1") == {}
    assert "could not be checked" in certificate_notices(kits / "area-1")[0]


def test_a_service_names_an_expired_certificate_as_it_starts(kits):
    expire_in(kits, "coordinator", -1)
    with started(
        "-m", "tieline", "serve", "coordinator", f"--kit={kits / 'coordinator'}", "--port=0"
    ) as site:
        assert "This site's certificate expired on" in read_until(site, "listening")


def test_the_warning_is_repeated(kits, monkeypatch, caplog):
    expire_in(kits, "area-1", 3)
    monkeypatch.setattr(certificates, "LOG_EVERY", timedelta())

    async def until_twice():
        chore = asyncio.create_task(certificates.log_certificates_daily(kits / "area-1"))
        for _ in range(3):
            await asyncio.sleep(0)
        chore.cancel()

    asyncio.run(until_twice())
    assert [record.levelno for record in caplog.records] == [logging.WARNING] * 2


def test_an_area_logs_why_it_refused_a_certificate(kits, caplog, monkeypatch):
    monkeypatch.setattr(logs, "REPEAT_AFTER_S", 0)
    expire_in(kits, "coordinator", identity.VALIDITY.days + 3)
    for area in (1, 2, 3):
        reply = enrolment.enrol(kits / "coordinator", enrolment.area_enrolment(kits / f"area-{area}"))
        enrolment.join(kits / f"area-{area}", reply, replace=True)
    with running_areas(kits) as areas, pytest.raises(RunFailed):
        areas.run()
    assert "refused a certificate that is not valid yet" in caplog.text
