"""One GRU layer over glucose alone, the comparison of Peng et al. 2022."""

from glucast.models.lstm import Lstm, LstmSettings
from glucast.models.recurrent import Cell
from glucast.settings.inputs import InputSettings


class GruSettings(LstmSettings):
    inputs: InputSettings = InputSettings()
    cell: Cell = "gru"
    """The recurrent cell."""


class Gru(Lstm):
    Settings = GruSettings


FORECASTER = Gru
