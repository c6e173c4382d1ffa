"""A file's names show in the diagram, and can be typed beside its ids."""

import libsbml
import pytest

from compartor_nb import Model, ModelError
from tests.sbml_files import Sbml


@pytest.fixture
def path(tmp_path):
    file = Sbml(tmp_path, (3, 2))
    file.species("s1", Name="LacI protein")
    file.species("s2", Name="twin")
    file.species("s3", Name="twin")
    file.parameter("parameter_1", 4)
    file.model.getParameter(0).setName("V max")
    file.reaction("", "s1", "parameter_1").setName("make: $LacI$ <b> #1")
    file.reaction("s1", "s2", "0 * s1").setName("loss")
    file.reaction("s1", "s3", "0 * s1").setName("loss")
    libsbml.writeSBMLToFile(file.document, str(file.path))
    return file.path


@pytest.mark.parametrize("compartments", [None, 1])
def test_the_diagram_has_the_files_names(path, compartments):
    model = Model.from_sbml(path, compartments)
    diagram = model._repr_latex_()
    assert r"\mathrm{LacI}\_\mathrm{protein} = \mathrm{s1}" in diagram
    assert diagram.count("s1") == 1
    assert r"h_{1} = V_{\mathrm{max}}" in diagram
    assert "twin" not in diagram
    names = [each.name for each in model.transitions]
    assert names == ["make $LacI$ <b> 1", "loss (r1)", "loss (r2)"]


def test_a_name_in_a_further_transition_is_mended_to_its_id(path):
    with pytest.raises(ModelError, match=r"\[x\] -> \[x - s1\] @ x\.s1$"):
        Model.from_sbml(path, 1).extend("[x] -> [x - LacI_protein] @ x.LacI_protein")


def test_names_and_ids_can_both_be_typed(path):
    model = Model.from_sbml(path)
    assert model.bulk == ("s1", "s2", "s3")
    for parameter, species in (("V_max", "s1"), ("parameter_1", "LacI_protein")):
        assert model.solve([2], params={parameter: 3})[species] == pytest.approx(6)
