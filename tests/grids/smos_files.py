"""Small SMOS products, written without hexarray."""

import struct
import zipfile

import netCDF4
import numpy as np

IDS = [2018318, 1, 9262145, 262145, 6199875]
MOISTURE = [0.25, 0.5, 0.0, -999.0, 0.125]


def esa_name(start="20240101T000000", kind="SMUDP2", version="700_001"):
    return f"SM_OPER_MIR_{kind}_{start}_{start}_{version}_1"


def write_netcdf(
    path,
    ids=IDS,
    moisture=MOISTURE,
    *,
    start="2024-01-01T00:00:00",
    flag="A",
    form="NETCDF4",
    **more,
):
    """Each of `more` is a variable, as values and attrs."""
    variables = {"Grid_Point_ID": (np.array(ids, "i4"), {"_FillValue": 0, "_Unsigned": "true"})}
    if moisture is not None:
        values = np.resize(np.array(moisture, "f4"), len(ids))
        variables["Soil_Moisture"] = (values, {"_FillValue": -999, "units": "m3 m-3"})
    with netCDF4.Dataset(path, "w", format=form) as file:
        if start:
            file.setncattr("VH:SPH:MI:TI:Precise_Validity_Start", f"UTC={start}")
        if flag:
            file.Ascending_Flag = flag
        file.createDimension("n_grid_points", len(ids))
        for name, (values, attrs) in (variables | more).items():
            fill = attrs.get("_FillValue")
            stored = file.createVariable(name, values.dtype, "n_grid_points", fill_value=fill)
            stored.set_auto_maskandscale(False)
            stored.setncatts({key: attrs[key] for key in attrs if key != "_FillValue"})
            stored[:] = values
    return path


def posix_cksum(data):
    crc, length = 0, len(data)
    for byte in data + length.to_bytes((length.bit_length() + 7) // 8, "little"):
        crc ^= byte << 24
        for _ in range(8):
            crc = (crc << 1 ^ 0x04C11DB7 * (crc >> 31)) & 0xFFFFFFFF
    return crc ^ 0xFFFFFFFF


def write_earth_explorer(
    stem, *, schema="0300", order="<", kind="SMUDP2", suffixes=("HDR", "DBL"), chi_2_scale="5"
):
    size = {"0202": 220, "0300": 221, "0400": 223}.get(schema, 221)
    block = struct.pack(order + "I", len(IDS))
    for cell, moisture in zip(IDS, MOISTURE, strict=True):
        record = bytearray(223)
        struct.pack_into(order + "I", record, 0, cell)
        struct.pack_into(order + "iIIf", record, 16, 8766, 61, 500, moisture)
        struct.pack_into("B", record, 159, 51)
        struct.pack_into(order + "I", record, 197, 2**29 + 1)
        struct.pack_into(order + "HHBh", record, 216, 0, 7, 20, -32767)
        block += record[:size]
    header = f"""<Earth_Explorer_Header xmlns="urn:smos">
        <Fixed_Header><File_Type>MIR_{kind}</File_Type></Fixed_Header>
        <Precise_Validity_Start>UTC=2024-01-01T00:00:00.000000</Precise_Validity_Start>
        <Ascending_Flag>A</Ascending_Flag><Checksum>{posix_cksum(block)}</Checksum>
        <Chi_2_Scale>{chi_2_scale}</Chi_2_Scale>
        <Datablock_Schema>DBL_SM_XXXX_MIR_{kind}_{schema}.binXschema.xml</Datablock_Schema>
        <Data_Set><DS_Type>R</DS_Type><Num_DSR>0</Num_DSR></Data_Set>
        <Data_Set><DS_Type>M</DS_Type><Num_DSR>{len(IDS):010}</Num_DSR><DSR_Size>{size}</DSR_Size>
        <Byte_Order>{"0123" if order == "<" else "3210"}</Byte_Order></Data_Set>
    </Earth_Explorer_Header>"""
    paths = [stem.with_suffix(f".{suffix}") for suffix in suffixes]
    for path, content in zip(paths, (header.encode(), block), strict=True):
        path.write_bytes(content)
    return paths


def write_zip(path, members, folder=""):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for member in members:
            archive.write(member, folder + member.name)
    return path


def at_ids(variable, ids=IDS):
    """The values of one globe in the cells that the coordinate `cell_id` gives these IDs."""
    slot = np.zeros(9_262_146, np.int32)
    slot[variable["cell_id"].values.ravel()] = np.arange(variable["cell_id"].size)
    return variable.values.ravel()[slot[ids]]
