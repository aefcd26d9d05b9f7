import pytest

from storage.errors import Refusal
from storage.project import load_project


def test_paths_are_relative_to_the_file(project):
    assert project.load().store_location == str(project.store)
    assert project.load().settings.simulation.paths == 1024


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("paths =", "pahts =", r"unknown key 'pahts' in \[simulation\]. Did you mean 'paths'"),
        ("[simulation]", "[simulaton]", "unknown key 'simulaton'. Did you mean 'simulation'"),
        ('unit = "bp"', 'units = "bp"', r"unknown key 'units' in \[\[market\]\] entry 3. Did you mean 'unit'"),
        ('trades = "book.csv"', "", "the key 'trades' is missing"),
        ("paths = 1024", "paths = 0", r"paths in \[simulation\] is 0. It should be greater than or equal to 1"),
        ("paths = 1024", 'numbers = "halton"', "'sobol', 'pseudo' or 'antithetic'"),
        ('unit = "bp"', "unit = bp", "not valid TOML.*line 19"),
    ],
)
def test_mistakes_name_the_key_and_the_remedy(project, old, new, message):
    project.replace("riskengine.toml", old, new)
    with pytest.raises(Refusal, match=f"riskengine.toml.*{message}"):
        project.load()


def test_a_missing_project_file_says_how_to_make_one(tmp_path):
    with pytest.raises(Refusal, match="riskengine init"):
        load_project(tmp_path / "riskengine.toml")


def test_a_legacy_code_page_matters_only_outside_comments(project):
    text = project.read("riskengine.toml")
    project.config.write_bytes(f"# Zürich\n{text}".encode("cp1252"))
    assert project.load().store == "store"
    project.config.write_bytes(f'store = "Zürich"\n{text}'.encode("cp1252"))
    with pytest.raises(Refusal, match="Save it as UTF-8"):
        project.load()
