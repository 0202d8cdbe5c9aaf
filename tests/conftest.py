import os
import shutil
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import numpy as np
import pandas as pd
import pytest
from hypothesis import settings
from scipy.signal import lfilter

import switchback_cuped as sc
from switchback_cuped.datasets import download

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25)
settings.load_profile("seeded")


def _event_log(seed=0, zones=8, rows=6000, layout="hour-of-day", effect=-3.0):
    """Three untreated weeks and a treated one, in zones of unequal size, from 06:00 to 12:00."""
    rng = np.random.default_rng(seed)
    share = rng.lognormal(0, 0.6, zones)
    zone = rng.choice(zones, rows, p=share / share.sum())
    day, hour = rng.integers(0, 28, rows), rng.integers(6, 12, rows)
    level = 100 + rng.normal(0, 8, (zones, 1)) + rng.normal(0, 4, (zones, 24))
    cell = {"hour-of-day": zone * 24 + hour, "slots": (zone * 28 + day) * 24 + hour}.get(
        layout, zone
    )
    arms = rng.permutation(zones) % 2 if layout == "clusters" else rng.integers(0, 2, zones * 672)
    arm = np.where(day >= 21, arms[cell], np.nan)
    minutes = (day * 24 + hour) * 60 + rng.integers(0, 60, rows)
    noise = rng.standard_t(5, rows) * 10
    return pd.DataFrame(
        {
            "zone": zone,
            "time": pd.Timestamp("2024-01-01") + pd.to_timedelta(minutes, unit="min"),
            "y": level[zone, hour] + day % 7 + noise + effect * np.nan_to_num(arm),
            "arm": arm,
            "cell": cell,
        }
    )


def _log_panel(log, layout="hour-of-day", **options):
    columns = {"cluster": "zone", "time": "time", "outcome": "y", "treatment": "arm"}
    return sc.build_panel(log, **columns, start="2024-01-22", layout=layout, **options)


@pytest.fixture(scope="session")
def event_log():
    return _event_log


@pytest.fixture(scope="session")
def log_panel():
    return _log_panel


def _market(rng, zones, hours=168):
    """Counts and untreated means for ``Panel.from_arrays``, with weather that lasts for hours."""

    def weather(rows):
        return lfilter([0.4], [1, -0.8], rng.normal(size=(rows, 4 * 168 + 50)))[:, 50:]

    y = 10 + rng.normal(size=(zones, 1)) + np.cos(np.arange(4 * 168) * np.pi / 12)
    y += weather(zones) + weather(1) + rng.normal(0, 0.3, y.shape)
    mean = y.reshape(zones, 4, 168).swapaxes(0, 1)[::-1, :, :hours].copy()
    return np.full(mean.shape, 20), mean


@pytest.fixture(scope="session")
def market():
    return _market


@pytest.fixture
def pandoc():
    if not shutil.which("pandoc"):
        (pytest.fail if os.environ.get("CI") else pytest.skip)("The slides need Pandoc.")


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """An empty data folder."""
    path = tmp_path / "data"
    path.mkdir()
    monkeypatch.setenv("SWITCHBACK_CUPED_DATA", str(path))
    return path


@pytest.fixture
def make_trips():
    def make(rows, month="2024-01", colour="green", zones=6):
        rng, first = np.random.default_rng(0), pd.Timestamp(month)
        rates = rng.lognormal(0, 1.5 if zones > 50 else 0.3, zones)
        zone = rng.choice(zones, rows, p=rates / rates.sum())
        seconds = rng.integers(0, first.days_in_month * 86_400, rows)
        picked_up = first + pd.to_timedelta(seconds, "s")
        duration = (rng.uniform(500, 1500, zones)[zone] * rng.uniform(0.5, 1.5, rows)).round()
        prefix = "tpep" if colour == "yellow" else "lpep"
        return pd.DataFrame(
            {
                "VendorID": np.int32(2),
                f"{prefix}_pickup_datetime": picked_up.as_unit("us"),
                f"{prefix}_dropoff_datetime": (picked_up + pd.to_timedelta(duration, "s")).as_unit(
                    "us"
                ),
                "PULocationID": (zone + 1).astype("int32"),
                "DOLocationID": np.int32(1),
                "fare_amount": duration / 50,
            }
        )

    return make


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        server = self.server
        server.asked.append(self.path)
        fault = server.faults.pop(0) if server.faults else None
        body = b"<html>Sign in</html>" if fault == "page" else server.files.get(self.path[1:])
        if isinstance(fault, int) or body is None:
            self.send_error(fault or 403)
            return
        self.send_response(200)
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body[: len(body) // 2] if fault == "cut" else body)

    def log_message(self, *args):
        pass


@pytest.fixture
def server(monkeypatch):
    """Serves ``files``, after one request for each of ``faults``. It stands in for the TLC."""
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.files, server.faults, server.asked = {}, [], []
        server.url = f"http://127.0.0.1:{server.server_port}"
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        monkeypatch.setattr(download, "TLC", server.url)
        monkeypatch.setattr(download, "PAUSES", (0, 0, 0))
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.shutdown()
