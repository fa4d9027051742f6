import math

import pytest

from controllers.base.csv_input import read_blocks
from controllers.base.errors import InputError

UNITS = {"d": "m", "e": "rad", "v": "m/s", "a_omega": "rad/s2"}
STATE = [1.5, math.pi / 6, 0.25, math.pi]


@pytest.fixture
def read(tmp_path):
    def read(text):
        (tmp_path / "s.csv").write_text(text, encoding="utf-8")
        (block,) = read_blocks(tmp_path / "s.csv", UNITS)
        return block

    return read


@pytest.mark.parametrize(
    "text",
    [
        "d [cm],e [deg],v [km/h],a_omega [deg/s^2]\n150,30,0.9,180",
        "d_mm,e_deg,v_kmh,a_omega_deg_s2\n1500,30,0.9,180",
        "D (Millimetres);E (°);V (cm s⁻¹);a_ω (°/s²)\n1500,000;30;25;180",
        "d / cm,e in degrees,v / mm/s,a_omega (rev/s/s)\n150,30,250,0.5",
        "d,e,v,a_omega\ncm,[deg],m per min,dps2\n150,30,15,180",
        "d [cm],e,v_ms,a_omega\n-,deg,-,dps2\n150,30,0.25,180",
        "# d [cm] e [deg] v [m/s] a_omega [deg/s2]\n150 30 0.25 180",
        f"d (distance in cm),e_deg,e,v (speed),a_omega [-],d_min\n150,0,{STATE[1]},.25,{math.pi},0",
    ],
)
def test_units_are_converted_however_they_are_written(read, text):
    assert read(text).numbers.tolist() == [pytest.approx(STATE, rel=1e-14)]


def test_a_converted_value_does_not_cross_a_round_limit(read):
    assert read("d_cm,e,v,a_omega\n35,0,0,0").numbers[0, 0] == 0.35


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("d [px],e,v,a_omega\n1,0,0,0", "column 'd': the unit 'px' cannot be converted to m"),
        ("d,e,v [m],a_omega\n1,0,0,0", "column 'v': the unit 'm' cannot be converted to m/s"),
        ("d_cm,d_mm,e,v,a_omega\n1,1,0,0,0", "the column 'd' is given twice"),
        ('d [mm],e,v,a_omega\n"1,500",0,0,0', "line 2, column 'd': .* thousands or decimals"),
        ("d [cm];e;v;a_omega\n5,5;0;0;0\n1.250;0;0;0", "line 3, column 'd': .* thousands or"),
        ("d,e,v,a_omega\n1_0,0,0,0", "line 2, column 'd': should be a finite number"),
        ("d,e,v,a_omega\n1e999,0,0,0", "line 2, column 'd': should be a finite number"),
        ("PK\3\4\0\0[Content_Types].xml", "not a text file but a spreadsheet.*save it as CSV"),
        ("1," * 600_000, "line 1: longer than a million characters"),
    ],
    ids=range(9),
)
def test_what_cannot_be_known_is_refused(read, text, cause):
    with pytest.raises(InputError, match=rf"s\.csv: {cause}"):
        read(text)


def test_a_bare_angle_that_looks_like_degrees_is_pointed_out(cli, tmp_path):
    (tmp_path / "s.csv").write_text("d,e,v,omega\n5,30,0,0")
    assert "'e' reaches 30, and is read as radians" in cli("query", "reference", "s.csv").err
