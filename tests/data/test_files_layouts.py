"""Exports are read as they were meant, or refused with flags of which each leads to a right reading."""

import argparse
import re
import shlex
from pathlib import Path

import numpy as np
import pytest

from umbrella_jax._cli.file_options import add_file_options, read_options
from umbrella_jax._data.files import read_matrix, read_samples

EXPORTS = Path(__file__).parent / "exports"


@pytest.fixture
def read(tmp_path):
    """Each data set as its values by group, or each feature so. Slashes stand for the ends of lines."""

    def read(content, flags="", *, matrix=False, sheet=None):
        path = tmp_path / "data" if " / " in content else EXPORTS / content
        if " / " in content:
            path.write_text(content.replace(" / ", "\n"), encoding="utf-8")
        arguments = shlex.split(flags)
        if sheet is not None:
            (tmp_path / "sheet").write_text(sheet.replace(" / ", "\n"), encoding="utf-8")
            arguments += ["--samples", str(tmp_path / "sheet")]
        add_file_options(parser := argparse.ArgumentParser(), matrix=matrix)
        options = read_options(parser.parse_args(arguments))
        if matrix:
            file = read_matrix(path, options)
            return {name: by_group(file.groups, row) for name, row in zip(file.features, file.values)}
        return [by_group(file.groups, file.values) for file in read_samples(path, options)]

    return read


def by_group(labels, values):
    return {label: sorted(values[np.array(labels) == label].tolist()) for label in dict.fromkeys(labels)}


def follow(read, content, flags="", **options):
    """What every suggestion leads to, through any further ones. The file must be refused at first."""
    with pytest.raises(ValueError) as refusal:
        read(content, flags, **options)
    message = str(refusal.value)
    suggested = re.findall(r"^  (--.*)", message, re.M) or re.findall(
        r"[Pp]ass (--[\w-]+ (?:'.*?'|[\w,.]*\w))", message
    )
    assert suggested, message
    readings = []
    for more in suggested:
        try:
            readings.append(read(content, f"{flags} {more}", **options))
        except ValueError:
            assert more not in flags
            readings += follow(read, content, f"{flags} {more}", **options)
    return readings


XY = " / 0,10.2,11.1 / 1,12.5,13.3 / 10,17.2,18.4 / 100,8.4,9.1"
FIRST = {"0": [10.2, 11.1], "1": [12.5, 13.3], "10": [17.2, 18.4], "100": [8.4, 9.1]}
XYY = " / 0,10.2,11.1,1.1,2.2 / 1,12.5,13.3,3.3,4.4 / 10,17.2,18.4,5.6,6.6 / 100,8.4,9.1,7.7,8.8"
SECOND = {"0": [1.1, 2.2], "1": [3.3, 4.4], "10": [5.6, 6.6], "100": [7.7, 8.8]}


@pytest.mark.parametrize(
    "header",
    [
        "log[Agonist] (M),Control,Control",
        "Conc,Viability,",
        "Caffeine,Viability,",
        ",Control,",
        "Dose,,",
        "X,Y1,Y2",
        "[Drug] (uM),A:Y1,A:Y2",
        "Nitrate,WT,WT.1",
        "Copper,signal_1,signal_2",
        "Trial 4,, / Conc,Viability,",
    ],
)
def test_doses_beside_replicates_are_read(read, header):
    assert read(header + XY) == [FIRST]


@pytest.mark.parametrize(
    "header",
    ["Dose,WT,,KO,", "X,WT,WT,KO,KO", ",WT,,KO,", "Zinc,WT:Y1,WT:Y2,KO:Y1,KO:Y2", "Dose,WT,WT.1,KO,KO.1"],
)
def test_data_sets_side_by_side_are_never_pooled(read, header):
    assert read(header + XYY) == read(header + XYY, "--layout rows") == [FIRST, SECOND]
    assert read(header + XYY, "--value ko") == [SECOND]


WIDE = " / 1.1,2.2,3.3,4.4 / 5.6,6.6,7.7,8.8 / 0.3,0.4,9.9,9.1"
POOLED = {"Control": [0.3, 0.4, 1.1, 2.2, 5.6, 6.6], "High": [3.3, 4.4, 7.7, 8.8, 9.1, 9.9]}
LEFT = {"Control": [0.3, 1.1, 5.6], "High": [0.4, 2.2, 6.6]}
RIGHT = {"Control": [3.3, 7.7, 9.9], "High": [4.4, 8.8, 9.1]}


def test_a_word_before_the_control_is_a_group_if_its_values_are_like_the_others(read):
    assert list(read("Healthy,Vehicle,Low,High" + WIDE)[0]) == ["Healthy", "Vehicle", "Low", "High"]


def test_a_title_covers_the_unnamed_columns_after_it(read):
    assert read("Control,,High," + WIDE) == [POOLED]


@pytest.mark.parametrize(
    ("content", "readings"),
    [
        ("Length (mm),,Weight (mg), / Control,High,Control,High" + WIDE, [[LEFT], [RIGHT]]),
        ("Male,Male,Female,Female / Control,High,Control,High" + WIDE, [[LEFT], [RIGHT]]),
        ("Male,,Female, /  / Control,High,Control,High" + WIDE, [[LEFT], [RIGHT]]),
        (
            "Length (mm),,Weight (mg), / 0,10,0,10" + WIDE,
            [[dict(zip(("0", "10"), half.values()))] for half in (LEFT, RIGHT)],
        ),
        (
            "Control,,High, / length,weight,length,weight" + WIDE,
            [
                [{"Control": LEFT["Control"], "High": RIGHT["Control"]}],
                [{"Control": LEFT["High"], "High": RIGHT["High"]}],
            ],
        ),
        ("Control,,High, / rep1,rep2,rep1,rep2" + WIDE, [[POOLED]]),
        ("Control,,High, / 1,2,1,2" + WIDE, [[POOLED]]),
        ("Control,,High, / m11,m17,m4,m9" + WIDE, [[POOLED]]),
        ("Control,Control,High,High / mg,mg,mg,mg" + WIDE, [[POOLED]]),
        ("Control,Control.1,High,High.1" + WIDE, [[POOLED]]),
        ("Control...1,Control...2,High...3,High...4" + WIDE, [[POOLED]]),
        ("Control_1,Control_2,High_1,High_2" + WIDE, [[POOLED]]),
        (",WT,,KO, / Dose,rep1,rep2,rep1,rep2" + XYY, [[FIRST, SECOND]]),
        (
            "Agonist,Control,Treated" + XY,
            [[{dose: [pair[side]] for dose, pair in FIRST.items()} for side in (0, 1)]],
        ),
        (
            "Dose,Length (mm),Weight (mg)" + XY,
            [[{dose: [pair[side]] for dose, pair in FIRST.items()} for side in (0, 1)]],
        ),
        ("dose,r1,r2,Mean,SD / 0,1,3,2,1.4 / 5,4,6,5,1.4", [[{"0": [1, 3], "5": [4, 6]}]]),
        ("Cadmium,alive,total / 0,3,3 / 1,2,3 / 10,0,2", [[{"0": [1, 1, 1], "1": [0, 1, 1], "10": [0, 0]}]]),
        pytest.param(
            "tank,group,n,dead / 1,a,2,0 / 2,a,2,1 / 3,b,1,1 / 4,b,2,2",
            [[{"a": [0, 0, 0, 1], "b": [1, 1, 1]}]],
            marks=pytest.mark.filterwarnings("ignore:.*--units rows"),
        ),
        ("g,y / a,<LOD / a,BLQ / a,1 / b,2 / b,3", [[{"a": [-np.inf, -np.inf, 1], "b": [2, 3]}]]),
        (
            "Control,High,,Control,High / 1.1,2.2,,3.3,4.4 / 5.6,6.6,,7.7,8.8 / 0.3,0.4,,9.9,9.1",
            [[LEFT], [RIGHT]],
        ),
        ("id,dose,y / a,0,1 / b,0,3 / Mean,0,2 / c,5,4 / d,5,6 / Mean,5,5", [[{"0": [1, 3], "5": [4, 6]}]]),
        ("id,dose,y / a,0,1 / b,0,3 / c,5,4 / d,5,6 / e,5,7 / Total,9,21", [[{"0": [1, 3], "5": [4, 6, 7]}]]),
        ("g,y / a,1 / a,2* / b,3", [[{"a": [1], "b": [3]}]]),
        (
            "dose,endpoint,y / 0,mm,1 / 0,mg,20 / 5,mm,3 / 5,mg,40",
            [[{"0": [1], "5": [3]}, {"0": [20], "5": [40]}]],
        ),
        ("Dose,0,5 / Rep 1,1.5,2.5 / Rep 2,3.5,4.5", [[{"0": [1.5, 3.5], "5": [2.5, 4.5]}]] * 2),
        ("a,b,c / 1,,2 / 3,,4", [[{"a": [1, 3], "c": [2, 4]}]]),
    ],
)
def test_every_suggestion_leads_to_a_right_reading(read, content, readings):
    assert follow(read, content) == readings


def test_the_suggestions_for_the_stored_exports(read):
    lengths, weights = follow(read, "two_endpoints.csv")
    assert lengths[0]["Mid"] == [37.1, 38.7, 39.6, 40.2, 40.5] and weights[0]["Low"][0] == 438.9
    ((renamed,),) = follow(read, "renamed_by_pandas.csv")
    assert list(renamed) == ["control", "low", "high"] and renamed["low"] == [2.15, 2.25, 2.35, 2.45]
    ((survivors,),) = follow(read, "survivors.csv")
    assert [(sum(group), len(group)) for group in survivors.values()] == [(n, 20) for n in (19, 17, 12, 6, 2)]
    with pytest.warns(UserWarning, match="--units Tank"):
        (endpoints,) = follow(read, "fish.csv")
    assert [len(groups) for groups in endpoints] == [6, 6, 6] and endpoints[1]["Control"][-1] == 450


@pytest.mark.parametrize(
    "content",
    [
        "means_and_sds.tsv",
        "dose,mean,sd,n / 0,5.1,0.4,10 / 1,6.2,0.5,10 / 10,7.3,0.7,9",
        "Control,Control SEM,High,High SEM" + WIDE,
        "Control,,High, / Mean,SD,Mean,SD" + WIDE,
        "dose,avgWeight,stdDev" + XY,
        "g,y / a,5.1 \N{PLUS-MINUS SIGN} 0.4 / b,6.2 \N{PLUS-MINUS SIGN} 0.5",
    ],
)
def test_summaries_are_refused_with_no_flag_to_force_them(read, content):
    with pytest.raises(ValueError, match="needs the single values") as refusal:
        read(content)
    assert " --" not in str(refusal.value)


@pytest.mark.parametrize(
    "content",
    [
        "Length (mm),Weight (mg),Liver (g),Age" + WIDE,
        "length_mm,weight_mg,tail_mm,fin_mm" + WIDE,
        "Agonist,a,b" + XY,
        ",A,B,C / 0 uM,1,2,3 / 1 uM,4,5,6 / 5 uM,7,8,9",
        "pH,a,b / 5.5,1.13,1.31 / 6.5,2.32,2.11 / 7.4,3.14,3.33 / 8.2,2.25,2.57",
        "Control,Control,Control,log[Agonist] (M)" + WIDE,
        "Cadmium,Length,Weight,Tail" + WIDE,
        "zinc,y / 0,1 / 0,2 / 1,3 / 1,4 / 5,5 / 5,6",
        "dose,none,mild,severe / 0,10,5,1 / 1,6,6,3 / 10,1,5,9",
        "dose,alive,dead / 0,19,1 / 1,12,8 / 10,2,18",
    ],
)
def test_columns_of_different_kinds_are_not_offered_as_groups(read, content):
    with pytest.raises(ValueError) as refusal:
        read(content)
    assert "--layout wide" not in str(refusal.value)


@pytest.mark.parametrize("outcomes", ["alive,alive,dead,alive", "0/20,1/20,5/20,7/20"])
def test_doses_are_not_tested_between_outcomes(read, outcomes):
    rows = [f"{dose},{outcome}" for dose, outcome in zip("0055", outcomes.split(","))]
    with pytest.raises(ValueError, match=r"column of numbers|not a number"):
        read(" / ".join(["dose,outcome", *rows]))


def test_a_name_does_not_outweigh_the_column_by_which_the_rows_are_sorted(read):
    with pytest.raises(ValueError, match="--value time --group zinc"):
        read("zinc,time / 0,1 / 0,2 / 5,2 / 5,1 / 50,1 / 50,2")


def test_tables_under_their_own_titles_are_not_pooled(read):
    content = "Males / Control,High,Top / 1.1,2.2,3.3 / Females / Control,High,Top / 4.4,5.5,6.6"
    with pytest.raises(ValueError, match=r"--ignore-rows 4-6 to test the first, --header-row 5 to"):
        read(content)
    assert read(content, "--ignore-rows 4-6") == [{"Control": [1.1], "High": [2.2], "Top": [3.3]}]
    assert read(content, "--header-row 5") == [{"Control": [4.4], "High": [5.5], "Top": [6.6]}]


STUDY = "sex,dose,y,z / F,0,1,5 / F,1.0,2,6 / F,blank,x,x / M,0,3,7 / M,1,4,8 / M,5,9,<2"


@pytest.mark.parametrize(
    ("flags", "expected"),
    [
        ("--value y --where sex=m", [{"0": [3], "1": [4], "5": [9]}]),
        ("--value y --where dose=0,1 --where sex=F", [{"0": [1], "1.0": [2]}]),
        ("--value y --drop-groups BLANK,5 --by sex", [{"0": [1], "1.0": [2]}, {"0": [3], "1": [4]}]),
        (
            "--value y --drop-groups blank --by sex --order 0,1,5",
            [{"0": [1], "1.0": [2]}, {"0": [3], "1": [4], "5": [9]}],
        ),
        (
            "--value y --value z --where sex=M --below-limit '<2'",
            [{"0": [3], "1": [4], "5": [9]}, {"0": [7], "1": [8], "5": [-np.inf]}],
        ),
    ],
)
def test_data_are_chosen_by_name(read, flags, expected):
    assert read(STUDY, f"--group dose {flags}") == expected


def test_every_layout_can_drop_groups_and_choose_rows(read):
    wide = "sex,0,1,Blank / F,1,2,x / M,3,4,0 / F,5,6,0"
    assert read(wide, "--where sex=F --drop-groups blank") == [{"0": [1, 5], "1": [2, 6]}]
    assert read("Dose,r1,r2" + XY, "--drop-groups 1,100.0") == [{dose: FIRST[dose] for dose in ("0", "10")}]


@pytest.mark.parametrize(
    ("content", "flags", "message"),
    [
        (STUDY, "--group dose --value y --where sex=W", "'W', which is not among 'F', 'M'"),
        (STUDY, "--group dose --value y --drop-groups 7", "'7', which is not among"),
        (STUDY, "--group dose --value y --where sex=F --where sex=M", "'M', which is not among"),
        (STUDY, "--group dose --value y --by dose", "chooses rows"),
        (STUDY, "--group dose --value y --by sex --drop-groups 0,blank", "sex = F: At least two groups"),
        (STUDY.replace("M,5", ",5"), "--group dose --value y --by sex", "Row 7, column 1.*blank"),
        ("survivors.csv", "--count exposed --total survived", "20 is more than the total, 19"),
        ("survivors.csv", "--count survived", "go together"),
        ("dose,k,n / 0,0.95,20 / 1,0.5,20", "--count k --total n", "'0.95' is not a count"),
        ("dose,k,n / 0,1,1e12 / 1,2,20", "--count k --total n", "the limit is"),
    ],
)
def test_a_choice_that_does_not_fit_is_named(read, content, flags, message):
    with pytest.raises(ValueError, match=message):
        read(content, flags)


GENE = {"g": {"0": [5, 7], "10": [20, 25]}}
GEO = (
    '!Series_title\t"a, b, c; d" / !Sample_characteristics_ch1\t"sex: F"\t"{0}: 0"\t"sex: F"\t"sex: M" / '
    '!Sample_characteristics_ch1\t"{0}: 0"\t"sex: M"\t"{0}: 10"\t"{0}: 10" / !series_matrix_table_begin / '
    '"ID_REF"\t"GSM1"\t"GSM2"\t"GSM3"\t"GSM4" / "g"\t5\t7\t20\t25 / !series_matrix_table_end'
)
SHEET = "sample,dose,sex / c1,0,F / c2,0,M / t1,10,F / t2,10,M"


@pytest.mark.parametrize(
    ("content", "flags", "sheet"),
    [
        ("SampleID,a,b,c,d / Dose,0,0,10,10 / g,5,7,20,25", "", None),
        ("id,a,b,c,d / Sex,F,M,F,M / Conc (uM),0,0,10,10 / g,5,7,20,25", "", None),
        ("id,a,b,c,d / Doses,0,0,1,1 / g,5,7,20,25", "--column-groups 0,0,10,10", None),
        ("id,c1,c2,t1,t2 / Doses,0,0,10,10 / g,5,7,20,25", "", SHEET),
        ("gene,0,0,10,10 / N_unmapped,1,2,3,4 / g,5,7,20,25 / no_feature,1,2,3,4", "", None),
        ("gene,0,0,10,10,blank / g,5,7,20,25,0", "--drop-groups blank", None),
        (GEO.format("dose"), "", None),
        (GEO.format("agent"), "--group agent", None),
        (
            "gene,/a/c1.sorted.bam,C:\\b\\c2.bam,t1/hits.bam,t2_Aligned.sortedByCoord.out.bam / g,5,7,20,25",
            "",
            SHEET,
        ),
        ("gene,c1,c2,t1,t2 / g,5,7,20,25", "", re.sub(r"([ct]\d),", r"raw/\1.fastq.gz,", SHEET)),
    ],
)
def test_exported_matrices_are_read(read, content, flags, sheet):
    assert read(content, flags, matrix=True, sheet=sheet) == GENE


@pytest.mark.parametrize(
    ("content", "flags"),
    [
        ("id,a,b,c,d / TCE,0,0,10,10 / g,5,7,20,25", ""),
        ("id,a,b,c,d / TCE,0,0,10,10 / g,5,7,20,25", "--column-groups 0,0,10,10"),
        (",0,,10, / gene,a,b,c,d / g,5,7,20,25", ""),
        ("gene,0,,10, / g,5,7,20,25", ""),
        ("gene,0_1,0_2,10_1,10_2 / g,5,7,20,25", ""),
    ],
)
def test_every_suggestion_for_a_matrix_leads_to_the_right_reading(read, content, flags):
    assert follow(read, content, flags, matrix=True) == [GENE]


def test_a_matrix_under_two_headers_is_not_pooled(read):
    content = ",Liver,,,,Kidney,,, / gene,0,0,10,10,0,0,10,10 / g,5,7,20,25,1,2,3,4"
    assert follow(read, content, matrix=True) == [GENE, {"g": {"0": [1, 2], "10": [3, 4]}}]


def test_a_first_feature_is_not_taken_for_a_header(read):
    content, flags = "g,5,7,20,25 / h,1,2,3,4 / __ambiguous,0,0,0,0", "--column-groups 0,0,10,10"
    assert [list(features) for features in follow(read, content, flags, matrix=True)] == [["g", "h"]]


def test_samples_are_chosen_by_name(read):
    females = {"g": {"0": [5], "10": [20]}}
    assert read("gene,c1,c2,t1,t2 / g,5,7,20,25", "--where sex=F", matrix=True, sheet=SHEET) == females
    assert read(GEO.format("dose"), "--where sex=F", matrix=True) == females


def test_a_path_is_not_matched_to_a_similar_name(read):
    with pytest.raises(ValueError, match=r"c1_2\.bam.*not in the sample sheet"):
        read("gene,c1_2.bam,c2.bam,t1.bam,t2.bam / g,5,7,20,25", matrix=True, sheet=SHEET)


def test_the_stored_matrices(read):
    bmd = read("doses_under_names.tsv", matrix=True)
    assert list(bmd) == ["geneA", "geneB"] and bmd["geneA"]["1"] == [4.7, 5.0, 5.3]
    assert list(read("htseq.tsv", matrix=True)) == ["g1", "g2"]
    assert "'__no_feature', '__ambiguous'" in read_matrix(EXPORTS / "htseq.tsv").notes[0]
    counts = read("featurecounts.tsv", matrix=True, sheet=(EXPORTS / "featurecounts_samples.csv").read_text())
    assert counts == {"gA": GENE["g"], "gB": {"0": [8, 9], "10": [7, 10]}}
    for flags in ("", "--column-groups 0,0,10,10"):
        probes = read("series_matrix.txt", flags, matrix=True)
        assert list(probes) == ["p1", "p2", "p3"] and probes["p1"] == {"0": [1.5, 1.7], "10": [2.5, 2.9]}
