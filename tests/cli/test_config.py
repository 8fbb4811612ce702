import pytest

from streamq.config.load import load_config
from streamq.errors import ConfigError


@pytest.fixture
def file(tmp_path):
    return tmp_path / "streamq.toml"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_flags_beat_variables_which_beat_the_file(file, encoding):
    file.write_text('user = "file"\r\narm = "file"\r\ntime = "fïle"\r\n', encoding)
    variables = {"STREAMQ_USER": "variable", "STREAMQ_ARM": "variable", "STREAMQ_PORT": "tcp://x"}
    config = load_config(file, variables, {"user": "flag"})
    assert (config.user, config.arm, config.time) == ("flag", "variable", "fïle")


def test_properties_may_be_nested_typed_or_secret(file, tmp_path, monkeypatch):
    monkeypatch.setenv("KEY_PASSWORD", "from-variable")
    (tmp_path / "secret").write_text("from-file\n")
    file.write_text(
        f"""
        salt = {{ env = "KEY_PASSWORD" }}
        [kafka]
        fetch.wait.max.ms = 5
        "check.crcs" = true
        sasl.password = {{ file = "{tmp_path}/secret" }}
        ssl.key.password = {{ env = "KEY_PASSWORD" }}
        """
    )
    config = load_config(file, {}, {})
    assert {key: value.get_secret_value() for key, value in config.kafka.items()} == {
        "fetch.wait.max.ms": "5",
        "check.crcs": "true",
        "sasl.password": "from-file",
        "ssl.key.password": "from-variable",
    }
    assert config.salt.get_secret_value() == "from-variable"
    assert "from-" not in repr(config) + config.model_dump_json()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("quantile = 0.5", 'unknown setting "quantile". Did you mean "quantiles"?'),
        ("state-dir = '.'", 'Did you mean "state_dir"?'),
        ("interval = 'soon'", "interval: 'soon' is not a duration"),
        ("interval = 0", "interval: should be greater than 0"),
        ("windows = ['90s']", "a window is a whole number of minutes"),
        ("listen = 'localhost'", "is not an address"),
        ("group = '../up'", "is not a Kafka name"),
        ("kafka.sasl.password = { env = 'UNSET_VARIABLE' }", "UNSET_VARIABLE is not set"),
        ("user = ", "not valid TOML"),
    ],
)
def test_a_mistake_gets_one_line_that_says_where(file, text, message):
    file.write_text(text)
    with pytest.raises(ConfigError) as error:
        load_config(file, {}, {})
    (line,) = str(error.value).splitlines()
    assert line.startswith(f"{file}: ")
    assert message in line
