"""Progress and displays, in a real kernel."""

import sys

import numpy as np
import pandas as pd
import pytest

import mi_omics as mio
from tests.conftest import ROOT

manager = pytest.importorskip("jupyter_client.manager")
pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::ResourceWarning")

SET_UP = """
import sys, numpy as np, mi_omics as mio
from mi_omics._utils import messages
X = np.random.default_rng(0).random((200, 3000)) < 0.3
"""


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Run a cell, and give the messages that a notebook would get."""
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path))
    kernel = manager.KernelManager(connection_file=str(tmp_path / "kernel.json"))
    kernel.kernel_spec.argv[0] = sys.executable
    kernel.start_kernel(cwd=ROOT)
    client = kernel.client()
    client.start_channels()
    client.wait_for_ready(120)

    def cell(code):
        messages = []
        reply = client.execute_interactive(code, output_hook=messages.append, timeout=300)
        assert reply["content"]["status"] == "ok", reply["content"]
        return [message["content"] for message in messages if message["msg_type"] != "execute_input"]

    yield cell
    client.stop_channels()
    kernel.shutdown_kernel(now=True)


def shown(messages, form):
    return [message["data"][form] for message in messages if form in message.get("data", ())]


@pytest.mark.parametrize("has_widgets", [True, False])
def test_only_slow_work_loads_tqdm_and_gets_a_bar(run, has_widgets):
    run(SET_UP + "sys.modules['ipywidgets'] = None" * (not has_widgets))
    quick = run("messages._QUIET_SECONDS = 1e9; mio.network(X); 'tqdm' in sys.modules")
    assert shown(quick, "text/plain") == ["False"]
    slow = run("messages._QUIET_SECONDS = 0; mio.network(X)")
    printed = "".join(message.get("text", "") for message in slow)
    if has_widgets:
        assert shown(slow, "application/vnd.jupyter.widget-view+json")
        assert "Scoring" in "".join(shown(slow, "text/plain"))
    else:
        assert "Scoring" in printed
    assert "Warning" not in printed
    assert "Significant at" in shown(slow, "text/html")[0]


def test_displays_show_the_data_and_names_stay_text():
    values = np.random.default_rng(0).random((60, 1)).round().repeat(2, axis=1)
    values[0, 1] = np.nan
    matrix = mio.BinaryMatrix(pd.DataFrame(values, columns=["<b>", "a&b"]), obs=pd.DataFrame({"<i>": range(60)}))
    for page in (matrix._repr_html_(), mio.network(matrix)._repr_html_()):
        assert "&lt;b&gt;" in page
        assert "<b>" not in page
        assert "<i>" not in page
    assert matrix._repr_html_().count("<td>missing</td>") == 1
    assert "&lt;b&gt; &amp; a&amp;b: together" in page
    assert "0 features" in matrix.filter(min_count=100)._repr_html_()
