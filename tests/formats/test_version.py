"""The release that a saved result names, and files from other releases."""

import json
import zipfile
from pathlib import Path

import pytest

import compartor_nb
from compartor_nb import DataError, Model, ModelError

SAVED = Path(__file__).parents[1] / "saved"
TEXT = "bulk Z \n 0 -> Z @ k \n k = 2"
#: As text, it would sort before 0.3.0.
LATER = "0.100.0"


def manifest(path):
    with zipfile.ZipFile(path) as archive:
        return json.loads(archive.read("result.json"))


def changed(source, target, model=None, **entries):
    with zipfile.ZipFile(source) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    members["result.json"] = json.dumps(manifest(source) | entries)
    members["model.cmp"] = model or members["model.cmp"]
    with zipfile.ZipFile(target, "w") as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return target


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    path = tmp_path_factory.mktemp("saved") / "solution.zip"
    Model.parse(TEXT).solve(3).save(path)
    return path


def test_a_result_names_the_release_that_saved_it(saved):
    assert manifest(saved)["release"] == compartor_nb.__version__


@pytest.mark.parametrize("name", ["v1/fit.zip", "v2/cell_fit.zip", "v3/runs.zip"])
def test_an_old_file_names_none_until_it_is_saved_again(name, tmp_path):
    assert "release" not in manifest(SAVED / name)
    compartor_nb.load(SAVED / name).save(tmp_path / "again")
    assert manifest(tmp_path / "again")["release"] == compartor_nb.__version__


@pytest.mark.parametrize("release", [LATER, "9.0.0rc1", "0.2.0", "", None, [1]])
def test_the_release_alone_refuses_no_file(saved, tmp_path, release):
    loaded = compartor_nb.load(changed(saved, tmp_path / "other", release=release))
    assert repr(loaded) == repr(compartor_nb.load(saved))


@pytest.mark.parametrize("news", [{"version": 99}, {"kind": "Unheard"}, {"model": "Z ?? 1"}])
def test_what_a_later_release_added_is_no_damage(saved, tmp_path, news):
    both = f"saved by compartor_nb {LATER}, and this is {compartor_nb.__version__}.*Update it"
    with pytest.raises(DataError, match=both):
        compartor_nb.load(changed(saved, tmp_path / "later", release=LATER, **news))


def test_a_later_kind_of_fit_is_refused_when_it_is_opened(tmp_path):
    source = SAVED / "v2/cell_fit.zip"
    plan = manifest(source)["plan"] | {"kind": "unheard"}
    with pytest.raises(DataError, match=f"saved by compartor_nb {LATER}"):
        compartor_nb.load(changed(source, tmp_path / "later", release=LATER, plan=plan))


def test_the_same_from_this_release_is_damage(saved, tmp_path):
    with pytest.raises(DataError, match="is damaged"):
        compartor_nb.load(changed(saved, tmp_path / "kind", kind="Unheard"))
    with pytest.raises(ModelError):
        compartor_nb.load(changed(saved, tmp_path / "text", model="Z ?? 1"))
