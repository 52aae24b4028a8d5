from dataclasses import replace

import numpy as np
import pytest

from simengine import InputError
from simengine.devices import Device
from simengine.testing import check_device
from tests.devices.kinds import Tank, TankPlant, with_built_ins, with_plug_ins


def playing(plant, **methods):
    return type("Faulty", (Tank,), {"plant": lambda self: plant, "__module__": __name__} | methods)


class LessEfficient(TankPlant):
    efficiency = 0.85


class Charged(TankPlant):
    def settle(self, step, entry):
        super().settle(step, entry)
        entry.pay("wear", 0.05, np.maximum(self.flows[self.spec.bus], 0))


class Gaining(TankPlant):
    efficiency = 1.1


class Misreporting(TankPlant):
    def settle(self, step, entry):
        super().settle(step, entry)
        entry.log(fill=0.5 * np.maximum(-self.flows[self.spec.bus], 0))


class Averaging(TankPlant):
    def store(self, change):
        self.content = self.content * (1 - 0.01 * np.mean(change > 0)) + change


class Remembering(TankPlant):
    cycles = 0

    def store(self, change):
        self.cycles = self.cycles + (change > 0)
        self.content = self.content * 0.99**self.cycles + change


class InPlace(TankPlant):
    def store(self, change):
        self.content += change


class Unclipped(TankPlant):
    def accept(self, step):
        return {self.spec.bus: np.minimum(step.setpoints[self.name], 0)}


class NotANumber(TankPlant):
    def store(self, change):
        self.content = self.content + np.nan


def with_wear(self, site):
    return replace(Tank.declare(self, site), cost_lines=["wear"])


def too_tight(self, block):
    Tank.formulate(self, block)
    for t in block.steps:
        block.require(block["content"][t] <= 0.8 * self.size)


def forgetful(self, block):
    fill, drain = block.variable("fill", high=self.power), block.variable("drain", high=self.power)
    content = block.variable("content", high=self.size)
    for t in block.steps:
        block.require(content[t] == (content[t - 1] if t else 0) + block.hours * (0.9 * fill[t] - drain[t]))


def wrong_audit(self, audit):
    audit.expect("content", audit.before("content") + audit.column("fill") - audit.column("drain"))


def test_sound_kinds_pass():
    check_device(with_plug_ins())
    check_device(with_built_ins(), ["cell", "drum", "coil", "roof"], runs=2)


def test_a_kind_without_a_model_or_an_audit_has_its_plant_checked():
    bare = {"formulate": Device.formulate, "audit": Device.audit}
    check_device(with_plug_ins(playing(TankPlant, **bare)))
    with pytest.raises(AssertionError, match="energy is not conserved"):
        check_device(with_plug_ins(playing(Gaining, **bare)))


@pytest.mark.parametrize(
    ("kind", "fault"),
    [
        (playing(LessEfficient), r"the plant and the model disagree.* in the plant and .* in the model"),
        (playing(Charged, declare=with_wear), r"the plant and the model disagree.*both must pay the same"),
        (
            playing(TankPlant, formulate=too_tight),
            r"with random set-points.*reached cell = -[\d.]+ in step \d, which the model forbids",
        ),
        (playing(TankPlant, formulate=forgetful), "disagree, planning again in each step"),
        (playing(Gaining), r"energy is not conserved: it makes .* kWh"),
        (playing(Misreporting), "energy is not conserved: the bus 'power' gets"),
        (playing(Averaging), "differs from the same run in a batch"),
        (playing(Remembering), "its state is not restored"),
        (playing(InPlace), "a state is changed in place"),
        (playing(Unclipped), "is not between 0 and its port's `most_taken`"),
        (playing(object()), r"tank\.cell cannot be set up"),
        (
            playing(TankPlant, formulate=lambda self, block: block["a"]),
            "The model cannot be built.*`formulate` raised",
        ),
        (
            playing(TankPlant, audit=lambda self, audit: audit.column("fil")),
            "`audit` raised.*did you mean 'fill'",
        ),
        (playing(NotANumber), r"cell\.content is not one finite number"),
        (playing(TankPlant, audit=wrong_audit), "The plant and the audit disagree.*device cell: content is"),
    ],
)
def test_each_fault_is_found_and_named(kind, fault):
    with pytest.raises(AssertionError, match=fault):
        check_device(with_plug_ins(kind), ["cell"])


def test_it_refuses_to_check_nothing():
    with pytest.raises(InputError, match="has no device of a plug-in kind"):
        check_device(with_built_ins())
    with pytest.raises(InputError, match="did you mean 'cell'"):
        check_device(with_plug_ins(), ["cel"])
