"""`mse teach` on loopback: what a visitor can reach, and what they cannot."""

import asyncio
import json
import re
import socket
import uuid
from concurrent.futures import ThreadPoolExecutor
from http.client import HTTPConnection

import pytest
from servers import PATIENCE_S, teaching, wait_for
from tornado.websocket import websocket_connect

from mse_lib.cli.lessons import PAGES, write_pages

SECRET = "the exam's answers"


def get(url, path, method="GET", **headers):
    """The status and text at a path, which is sent as it is."""
    connection = HTTPConnection(url.removeprefix("http://"), timeout=PATIENCE_S)
    connection.request(method, path, headers=headers)
    answer = connection.getresponse()
    return answer.status, answer.read().decode()


def kernel_of(page):
    return re.search(r'"kernelId": "([\w-]+)"', page)[1]


@pytest.fixture(scope="module")
def classroom(tmp_path_factory):
    """A server that was started in a folder with a private file, and a configuration that would publish it."""
    folder = tmp_path_factory.mktemp("lecturer")
    (folder / "exam.png").write_text(SECRET)
    (folder / "voila.json").write_text(json.dumps({"VoilaConfiguration": {"strip_sources": False}}))
    with teaching(folder) as url:
        yield url, folder, get(url, "/lesson-5?template=classic")[1]
    assert {path.name for path in folder.iterdir()} == {"exam.png", "voila.json", "teach.log"}


def test_the_pages_hold_no_code_in_their_text_and_link_only_to_each_other(tmp_path):
    write_pages(tmp_path)
    for page in PAGES:
        cells = json.loads((tmp_path / f"{page.name}.ipynb").read_text())["cells"]
        text = "\n".join(cell["source"] for cell in cells if cell["cell_type"] == "markdown")
        assert "Try this" in text and "```" not in text and "Run All" not in text
        assert set(re.findall(r"\]\(([^)#]+)", text)) <= {f"/{other.name}" for other in PAGES}


@pytest.mark.parametrize(
    ("options", "message"), [(["--idle-minutes", "0"], "above zero"), (["--host", ""], "--host is empty")]
)
def test_bad_options_are_refused(run_mse, options, message):
    done = run_mse("teach", *options)
    assert done.returncode == 1 and message in done.stderr and "Traceback" not in done.stderr


@pytest.mark.slow
def test_a_port_in_use_is_named(run_mse):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        done = run_mse("teach", "--port", str(taken.getsockname()[1]))
    assert done.returncode == 1 and "Cannot listen on 127.0.0.1" in done.stderr and "Traceback" not in done.stderr


@pytest.mark.slow
def test_a_visitor_gets_the_pages_but_no_code_and_no_files(classroom):
    url, folder, lesson = classroom
    assert all(f'href="/{page.name}"' in get(url, "/")[1] for page in PAGES)
    assert "the two loops differ by" in lesson and "closed_loop(" not in lesson and "hl-ipython3" not in lesson
    assert not re.search(r'(src|href)="(https?:)?//', lesson)
    exam, up = folder / "exam.png", "/.." * 20
    paths = [
        "/exam.png", "/files/exam.png", "/voila/files/exam.png", "/voila/files/game.ipynb", "/game.ipynb",
        "/voila/render/game.ipynb", "/voila/tree", "/tree", "/voila/api/contents", "/api/contents", "/api/kernels",
        "/api/sessions", "/api/terminals", f"/voila/templates/lab/static{up}{exam}",
        *(
            f"/voila/{route}{way}{exam}"
            for route in ("static", "labextensions", "api/themes", "files")
            for way in (up, "/", up.replace("..", "%2e%2e"))
        ),
    ]  # fmt: skip
    for path in paths:
        status, text = get(url, path)
        assert status in (403, 404) and SECRET not in text, path
    assert get(url, "/api/kernels", "POST")[0] in (403, 405)
    assert get(url, "/", Host="another.invalid")[0] == 403


@pytest.mark.slow
def test_a_kernel_moves_its_sliders_but_runs_no_code(classroom):
    url, folder, lesson = classroom
    code = f"open({str(folder / 'ran')!r}, 'w')"

    async def talk():
        channel = await websocket_connect(f"ws{url[4:]}/api/kernels/{kernel_of(lesson)}/channels?session_id=a")
        heard = []

        async def send(kind, content, wait=True, to="shell"):
            header = {"msg_id": uuid.uuid4().hex, "msg_type": kind, "session": "a", "version": "5.3"}
            parts = {"header": header, "parent_header": {}, "metadata": {"version": "1.0.0"}, "content": content}
            await channel.write_message(json.dumps(parts | {"channel": to}))
            while wait:
                reply = await asyncio.wait_for(channel.read_message(), PATIENCE_S)
                # A message with a picture is binary: a count, offsets, and then its JSON.
                text = reply if isinstance(reply, str) else reply[reply.index(b'{"header"') :].decode(errors="ignore")
                heard.append(json.JSONDecoder().raw_decode(text)[0])
                mine = heard[-1]["parent_header"].get("msg_id") == header["msg_id"]
                wait = not (mine and heard[-1]["content"].get("execution_state") == "idle")

        async def sliders():
            await send("comm_msg", {"comm_id": "all", "data": {"method": "request_states"}})
            states = next(m for m in heard[::-1] if m["msg_type"] == "comm_msg")["content"]["data"]["states"]
            return {w["state"].get("description"): (name, w["state"]) for name, w in states.items()}

        await send("execute_request", {"code": code, "silent": False}, wait=False)
        await send("execute_request", {"code": code, "silent": False}, wait=False, to="control")
        for kind in ("complete_request", "inspect_request", "history_request", "debug_request"):
            await send(kind, {"code": "closed_loop", "cursor_pos": 11, "detail_level": 1}, wait=False)
        await send("comm_open", {"comm_id": "new", "target_name": "jupyter.widget", "data": {}}, wait=False)
        await channel.write_message("not JSON")
        await send("comm_open", {"comm_id": "all", "target_name": "jupyter.widget.control", "data": {}})
        name, _ = (await sliders())["Steepness h"]
        await send("comm_msg", {"comm_id": name, "data": {"method": "update", "state": {"max": 9, "value": 9}}})
        _, state = (await sliders())["Steepness h"]
        channel.close()
        return state, {message["parent_header"].get("msg_type") for message in heard}, json.dumps(heard)

    state, answered, everything = asyncio.run(talk())
    assert (state["max"], state["value"]) == (0.95, 0.95)
    assert answered <= {"comm_open", "comm_msg", "kernel_info_request", None} and '"new"' not in everything
    assert not (folder / "ran").exists() and "closed_loop(" not in everything


@pytest.mark.slow
def test_a_crowd_is_held_to_the_limit_until_an_idle_kernel_ends(tmp_path):
    with teaching(tmp_path, "--visitors", "1", "--idle-minutes", "0.1") as url, ThreadPoolExecutor() as pool:
        admitted, *refused = sorted(pool.map(lambda _: get(url, "/lesson-5"), range(3)))
        assert admitted[0] == 200 and all(status == 503 and "The class is full" in text for status, text in refused)
        wait_for(lambda: get(url, f"/api/kernels/{kernel_of(admitted[1])}")[0] == 404)
        status, page = get(url, "/lesson-5")
        assert status == 200
        get(url, f"/voila/api/shutdown/{kernel_of(page)}", "POST")
        assert get(url, f"/api/kernels/{kernel_of(page)}")[0] == 404
