"""The columns of each layout, with the headers that FAOSTAT gives them in English, French and Spanish."""

from imputation_pipeline.files import Column

_AREA_CODE = ("Area Code", "Country Code", "Code zone", "Code pays", "Código del área", "Código de área", "Código país")
_ITEM_CODE = ("Item Code", "Code produit", "Código del producto", "Código de producto", "Código producto")


def _in_system(headers: tuple[str, ...], system: str) -> tuple[str, ...]:
    return tuple(f"{header} ({system})" for header in headers)


AREA_CODE = Column("area_code", "code", aliases=_AREA_CODE[1:])
AREA = Column("area", "code", aliases=("Country", "Country name", "Zone", "Pays", "País"))
REGION = Column("region", "code")
YEAR = Column("year", "integer", required=True, aliases=("Année", "Año"))
_ITEM = ("Produit", "Producto", "Commodity", "Crop")

TIDY = (
    AREA_CODE,
    AREA,
    REGION,
    Column("item", "code", required=True, aliases=_ITEM),
    YEAR,
    Column("area_harvested", "number", required=True, aliases=("Superficie récoltée", "Área cosechada")),
    Column("area_flag", "code"),
    Column("production", "number", required=True, aliases=("Producción",)),
    Column("production_flag", "code"),
)
WORKING_SYSTEM = (
    Column("area_code", "code", required=True, aliases=("areaCode",)),
    Column("item_fao", "code", required=True, aliases=("itemCode", "Item Code")),
    YEAR,
    Column("area_harvested", "number", aliases=("areaHarvestedValue", "Area Harvested Value")),
    Column("area_flag", "code", aliases=("areaHarvestedSymb", "Area Harvested Symb")),
    Column("production", "number", required=True, aliases=("productionValue", "Production Value")),
    Column("production_flag", "code", required=True, aliases=("productionSymb", "Production Symb")),
)
ELEMENTS = (
    Column(
        "element_code",
        "integer",
        aliases=("Code élément", "Código del elemento", "Código de elemento", "Código elemento"),
    ),
    Column("element", "code", aliases=("Elemento",)),
)
FAOSTAT = (
    AREA_CODE,
    *(Column(system.lower(), "code", aliases=_in_system(_AREA_CODE, system)) for system in ("FAO", "M49", "ISO3")),
    AREA,
    REGION,
    Column("item_fao", "code", aliases=(*_ITEM_CODE, *_in_system(_ITEM_CODE, "FAO"))),
    Column("item_cpc", "code", aliases=_in_system(_ITEM_CODE, "CPC")),
    Column("item", "code", aliases=_ITEM),
    *ELEMENTS,
    Column("unit", "code", aliases=("Unité", "Unidad")),
)
LONG = (
    YEAR,
    Column("value", "number", required=True, aliases=("Valeur", "Valor")),
    Column("flag", "code", aliases=("Symbole", "Símbolo")),
    Column("flag_description", "code", aliases=("Description du symbole", "Descripción del símbolo")),
)
