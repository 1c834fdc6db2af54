"""`--quantiles`, from training to the printed report and the predictions."""


def test_a_range_is_trained_reported_and_predicted(run):
    trained = run("train houses.csv --label price --quantiles 0.1,0.9").out
    assert "range coverage" in trained and "pinball loss" in trained
    report = run("evaluate model.npz houses.csv").out
    assert "labels at or below" in report and "The range from 0.1 to 0.9" in report
    header, first = run("predict model.npz houses.csv").out.splitlines()[:2]
    mean, low, high = map(float, first.split(","))
    assert header == "prediction,quantile_0.1,quantile_0.9" and low < mean < high


def test_a_bad_level_names_the_flag(run):
    assert "--quantiles" in run("train houses.csv --quantiles 10,90", expect=2).err
