"""/openapi.json, against a client generated from it and against real answers."""

import importlib
import io
import json
import subprocess

import jsonschema_rs
import pytest

from serving import program, tone_list


@pytest.fixture(scope="module")
def document(server):
    return server.http.get("/openapi.json").json()


def examples_of(operation):
    body = operation.get("requestBody", {}).get("content", {}).get("application/json", {})
    return [example["value"] for example in body.get("examples", {}).values()]


def assert_described(document, response):
    operation = document["paths"][response.url.path][response.request.method.lower()]
    kind = response.headers["content-type"]
    schema = operation["responses"][str(response.status_code)]["content"][kind]["schema"]
    for line in response.text.splitlines():
        jsonschema_rs.validate(schema | {"components": document["components"]}, json.loads(line))


def closed(document):
    """With no room in an answer for a field that the document does not list."""
    document = json.loads(json.dumps(document))
    for name, schema in document["components"]["schemas"].items():
        schema.setdefault("additionalProperties", name == "PlannedGrids")
    return document


def test_real_answers_are_as_described_and_have_no_other_fields(server, document, wav, phases):
    post, file = server.http.post, wav.read_bytes()
    for response in (
        *(
            post(path, json=example).raise_for_status()
            for path, item in document["paths"].items()
            for example in examples_of(item.get("post", {}))
        ),
        post("/v1/tones?center_frequency=1e6", content=file),
        post("/v1/tones?frame=4000", content=file),
        post("/v1/tones?frame=4000", content=file, headers={"Accept": "application/jsonl"}),
        post("/v1/tones?frame=4000&trace=true", content=file),
        post("/v1/tones?channels=all&damped=true&trace=true", content=phases.read_bytes()),
        post("/v1/distortion?trace=true&tones=2", content=file),
        post("/v1/tracks?trace=true", content=file),
        server.http.get("/v1/streams"),
        post("/v1/transform?k=1&dtype=s16", content=bytes(range(64))),
        post("/v1/batch", json=[tone_list(5), {}]),
        post("/v1/plans", json={}),
        server.http.get("/readyz"),
    ):
        assert_described(closed(document), response)


def test_a_generated_client_calls_every_route(server, document, wav, tmp_path, monkeypatch):
    (tmp_path / "openapi.json").write_text(json.dumps(document))
    (tmp_path / "options.json").write_text('{"post_hooks": []}')
    command = [program("openapi-python-client"), "generate", "--path", "openapi.json"]
    command += ["--meta", "none", "--output-path", "generated", "--config", "options.json"]
    subprocess.run(command, cwd=tmp_path, check=True, capture_output=True)
    monkeypatch.syspath_prepend(tmp_path)
    made, models, types = (
        importlib.import_module(f"generated{name}") for name in ("", ".models", ".types")
    )
    bodies = {"sampler": "TransformPlan", "array": "TransformPlan", "rates": "RatesPlan"}
    with made.Client(server.url) as client:

        def call(name, **given):
            route = importlib.import_module(f"generated.api.default.{name}")
            response = route.sync_detailed(client=client, **given)
            assert response.status_code == 200, response.content
            return response.parsed

        for item in document["paths"].values():
            name = next(iter(item.values()))["operationId"]
            if "get" in item:
                assert call(name)
                continue
            body = item["post"]["requestBody"]["content"]["application/json"]
            for key, example in body["examples"].items():
                own = body["schema"].get("$ref", "").rpartition("/")[2]
                model = getattr(models, own or bodies.get(key, "TonesPlan"))
                assert call(name, body=model.from_dict(example["value"])).to_dict()
        file = types.File(io.BytesIO(wav.read_bytes()))
        found = call("tones", body=file, k=1, band=[1000, 2000])
        assert [tone.frequency for tone in found.tones] == pytest.approx([1234.5])
