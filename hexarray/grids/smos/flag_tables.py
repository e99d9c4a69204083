"""The names and bits of ESA's flags, as the tables of the SMOS Toolbox (SMOS-Box) give them.

Earth Explorer files name no flag, and the netCDF files keep only 16 bits of each mask.
"""

from __future__ import annotations

import re
from typing import Any

import numpy as np

from hexarray.corrections import CORRECTED_ATTRS


def _table(prefix: str, names: str) -> dict[str, int]:
    """The mask of each name. They run from bit 0 on, and a dash is a spare bit."""
    return {prefix + name: 1 << bit for bit, name in enumerate(names.split()) if name != "-"}


_TABLES = {
    "Confidence_Flags": _table(
        "FL_", "- RFI_PRONE_H RFI_PRONE_V - NO_PROD RANGE DQX CHI2_P FARADAY_ROTATION_ANGLE"
    ),
    "Science_Flags": _table(
        "FL_",
        """NON_NOM SCENE_T BARREN TOPO_S TOPO_M OW SNOW_MIX SNOW_WET SNOW_DRY FOREST NOMINAL FROST
        ICE WETLANDS FLOOD_PROB URBAN_LOW URBAN_HIGH SAND SEA_ICE COAST OCCUR_T LITTER PR INTERCEP
        EXTERNAL RAIN TEC TAU_FO WINTER_FOREST DUAL_RETR_FNO_FFO""",
    ),
    "Processing_Flags": _table("FL_", "R4 R3 R2 MD_A"),
    "DGG_Current_Flags": _table("FL_CURRENT_", "TAU_NADIR_LV TAU_NADIR_FO HR RFI FLOOD"),
    # Salinity from the schema 0401 on. Earlier ones number their retrievals instead.
    "Control_Flags_[A-Za-z]+": _table(
        "FG_CTRL_",
        """- RANGE SIGMA CHI2 CHI2_P CONTAMINATED SUNGLINT MOONGLINT GAL_NOISE MIXED_SCENE
        REACH_MAXITER NUM_MEAS_MIN NUM_MEAS_LOW MANY_OUTLIERS MARQ ROUGHNESS FOAM ECMWF VALID
        NO_SURFACE RANGE_ACARD SIGMA_ACARD - USED_FARATEC POOR_GEOPHYS POOR_RETRIEVAL SUSPECT_RFI
        RFI_PRONE_X RFI_PRONE_Y ADJUSTED_RA RETRIEV_FAIL""",
    ),
    "Science_Flags_[A-Za-z]+": _table(
        "FG_SC_",
        """LAND_SEA_COAST1 LAND_SEA_COAST2 TEC_GRADIENT IN_CLIM_ICE ICE SUSPECT_ICE RAIN HIGH_WIND
        LOW_WIND HIGHT_SST LOW_SST HIGH_SSS LOW_SSS SEA_STATE_1 SEA_STATE_2 SEA_STATE_3 SEA_STATE_4
        SEA_STATE_5 SEA_STATE_6 SST_FRONT SSS_FRONT ICE_ACARD ECMWF_LAND""",
    ),
}

# No name has ever moved to another bit. The last is of salinity before the schema 0401.
_MASKS = {name: mask for table in _TABLES.values() for name, mask in table.items()}
_MASKS["FG_CTRL_QUALITY_ACARD"] = 1 << 22

_STORED_BITS = 0xFFFF


def with_named_flags(name: str, attrs: dict[str, Any], dtype: np.dtype) -> dict[str, Any]:
    """The attrs of a flag word, with whole masks. A flag whose bit is not known is left out."""
    stored = np.ravel(attrs.get("flag_masks", [])).astype(np.int64).tolist()
    stored = [mask & _STORED_BITS if -(2**15) <= mask < 0 else mask for mask in stored]
    names = str(attrs.get("flag_meanings", "")).split() or _names_in_table(name, stored)
    if not names and not stored:
        return attrs
    pairs = zip(names, stored or [0] * len(names), strict=False)
    masks = {flag: whole for flag, mask in pairs if (whole := mask or _MASKS.get(flag.upper()))}
    words = np.array(list(masks.values()), np.int64).astype(dtype)
    named = {"flag_masks": words, "flag_meanings": " ".join(masks)}
    if "flag_values" in attrs:
        is_whole = all(stored) and len(masks) == len(stored)
        named["flag_values"] = np.ravel(attrs["flag_values"]).astype(dtype) if is_whole else words
    others = {key: value for key, value in attrs.items() if not key.startswith("flag_")}
    if not masks:
        return others
    return others | named | ({} if stored and all(stored) else {CORRECTED_ATTRS: " ".join(named)})


def _names_in_table(name: str, stored: list[int]) -> list[str]:
    """The flags of a variable that names none, unless its masks are not the table's."""
    table = next((one for pattern, one in _TABLES.items() if re.fullmatch(pattern, name)), {})
    masks = list(table.values())
    return list(table) if stored in ([], masks, [mask & _STORED_BITS for mask in masks]) else []
