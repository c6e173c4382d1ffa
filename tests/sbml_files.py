"""Builds small SBML files for the tests."""

import libsbml
import numpy as np

from compartor_nb import Model


class Sbml:
    """Builds a file with libSBML, in a compartment ``cell`` of size 2."""

    def __init__(self, folder, level):
        self.path, self.document = folder / "network.xml", libsbml.SBMLDocument(*level)
        self.model = self.document.createModel()
        self.set(
            self.model.createCompartment(), Id="cell", Size=2, Constant=True, SpatialDimensions=3
        )

    def set(self, part, **values):
        for name, value in values.items():
            getattr(part, f"set{name}")(libsbml.parseL3Formula(value) if name == "Math" else value)
        return part

    def species(self, name, **values):
        usual = {"HasOnlySubstanceUnits": True, "BoundaryCondition": False, "Constant": False}
        start = {} if "InitialConcentration" in values else {"InitialAmount": 0}
        self.set(
            self.model.createSpecies(), Id=name, Compartment="cell", **(usual | start | values)
        )

    def parameter(self, name, value):
        self.set(self.model.createParameter(), Id=name, Value=value, Constant=False)

    def reaction(self, left, right, law, reversible=False, **local):
        name = f"r{self.model.getNumReactions()}"
        reaction = self.set(self.model.createReaction(), Id=name, Reversible=reversible, Fast=False)
        for names, create in ((left, reaction.createReactant), (right, reaction.createProduct)):
            for each in names.split():
                self.set(create(), Species=each, Stoichiometry=1, Constant=True)
        kinetics = self.set(reaction.createKineticLaw(), Math=law)
        for each, value in local.items():
            create = (
                kinetics.createLocalParameter
                if self.model.getLevel() > 2
                else kinetics.createParameter
            )
            self.set(create(), Id=each, Value=value)
        return reaction

    def event(self, trigger, name, value):
        event = self.set(self.model.createEvent(), Id="change", UseValuesFromTriggerTime=True)
        self.set(event.createTrigger(), Math=trigger, InitialValue=False, Persistent=True)
        self.set(event.createEventAssignment(), Variable=name, Math=value)
        return event

    def events(self, *events):
        """Each is a trigger, assignments as in "a = 1; b = 2", and any other attributes."""
        for trigger, assignments, *others in events:
            event = self.model.createEvent()
            given = {"UseValuesFromTriggerTime": True, "InitialValue": True, "Persistent": True}
            given |= {key: value for each in others for key, value in each.items()}
            own = {key: given.pop(key) for key in ("InitialValue", "Persistent")}
            self.set(event.createTrigger(), Math=trigger, **own)
            if "Priority" in given:
                self.set(event.createPriority(), Math=str(given.pop("Priority")))
            self.set(event, Id=f"e{self.model.getNumEvents()}", **given)
            for name, value in (each.split(" = ") for each in assignments.split("; ")):
                self.set(event.createEventAssignment(), Variable=name, Math=value)

    def rule(self, name, formula):
        if not self.model.getElementBySId(name):
            self.parameter(name, 0)
        self.set(self.model.createAssignmentRule(), Variable=name, Math=formula)

    def flows(self, **formulas):
        for name, formula in formulas.items():
            self.set(self.model.createRateRule(), Variable=name, Math=formula)

    def initially(self, name, formula):
        if not self.model.getElementBySId(name):
            self.parameter(name, 0)
        self.set(self.model.createInitialAssignment(), Symbol=name, Math=formula)

    def read(self, *arguments, **options):
        libsbml.writeSBMLToFile(self.document, str(self.path))
        return Model.from_sbml(self.path, *arguments, **options)


def close(found, expected):
    np.testing.assert_allclose(found, expected, rtol=1e-5, atol=1e-6)
