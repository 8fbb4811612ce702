"""The configuration: one flat set of keys, declared in one module for each stage that uses them."""

from streamq.config.analysis import AnalysisConfig
from streamq.config.bins import BinsConfig
from streamq.config.input import InputConfig
from streamq.config.kafka import KafkaConfig
from streamq.config.server import ServerConfig
from streamq.config.state import StateConfig


class Config(InputConfig, AnalysisConfig, StateConfig, BinsConfig, KafkaConfig, ServerConfig):
    """Every setting. A key has the same name in the file, as a flag and in the environment."""
