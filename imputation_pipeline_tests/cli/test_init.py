def test_the_tutorial_has_hotel_input_alone_with_a_row_to_set_aside_and_a_warning(impute, tmp_path):
    made = impute("init", tmp_path / "my survey", "--tutorial")
    assert f"Next: impute check --project '{tmp_path / 'my survey'}'" in made.out
    checked = impute("check", "--project", tmp_path / "my survey")
    assert "A run can go ahead: 1 row set aside, 1 warning." in checked.out
    assert "Hotel as establishment_id" in checked.out
    assert "Note:" not in checked.out
    assert "crops" not in checked.out


def test_the_tutorial_never_mixes_with_real_input(impute, tmp_path):
    returns = tmp_path / "data" / "hotels" / "returns.csv"
    returns.parent.mkdir(parents=True)
    returns.write_text("mine")
    done = impute("init", tmp_path, "--tutorial")
    assert done.status == 2
    assert "Leave out --tutorial" in done.err
    assert [path for path in tmp_path.rglob("*") if path.is_file()] == [returns]


def test_the_sample_and_the_tutorial_exclude_each_other(impute, tmp_path):
    done = impute("init", tmp_path, "--tutorial", "--sample")
    assert (done.status, list(tmp_path.iterdir())) == (2, [])
