"""What people call the columns of a list of nodes, in the main European languages.

Case, accents, spaces and punctuation do not count. Where a sheet has several names for one field, the
earliest here is taken.
"""

from companion.formats.units import Quantity


def _names(text: str) -> list[str]:
    return text.split()


POSITION_NAMES = {
    "lat": _names(
        "latitude lat_deg latitude_deg lat_dd decimal_latitude gps_lat y "
        "breitengrad geographische_breite geografische_breite breite latitud latitudine breedtegraad breedte "
        "szerokość_geograficzna szerokość zeměpisná_šířka šířka breddegrad leveysaste szélesség enlem "
        "широта γεωγραφικό_πλάτος"
    ),
    "lon": _names(
        "longitude lng long lon_deg longitude_deg lon_dd decimal_longitude gps_lon x "
        "längengrad laengengrad geographische_länge geografische_länge länge laenge longitud longitudine "
        "lengtegraad lengte długość_geograficzna długość zeměpisná_délka délka længdegrad lengdegrad "
        "pituusaste hosszúság boylam долгота довгота γεωγραφικό_μήκος"
    ),
}

# Both angles in one cell.
PAIR_NAMES = {
    "position": _names(
        "lat_lon lat_long lat_lng latitude_longitude coordinates coordinate coords gps wkt geometry "
        "koordinaten coordonnées coordenadas coördinaten współrzędne souřadnice koordinater координаты "
        "location standort posición posizione posição ubicación"
    ),
    "lon_lat": _names("long_lat lng_lat longitude_latitude"),
}

# The rest of an angle that is spread over several columns.
ANGLE_PART_NAMES = {
    "lat_min": _names("lat_minutes latitude_min latitude_minutes"),
    "lat_sec": _names("lat_seconds latitude_sec latitude_seconds"),
    "lat_side": _names("n_s lat_ref latitude_ref lat_dir lat_hem lat_hemisphere latitude_hemisphere lat_n_s"),
    "lon_min": _names("lon_minutes long_min long_minutes longitude_min longitude_minutes"),
    "lon_sec": _names("lon_seconds long_sec long_seconds longitude_sec longitude_seconds"),
    "lon_side": _names(
        "e_w lon_ref long_ref longitude_ref lon_dir long_dir lon_hem long_hem lon_hemisphere "
        "longitude_hemisphere lon_e_w"
    ),
}

NODE_NAMES = {
    "id": _names(
        "node_id node sensor_id device_id name sensor device label feature_id "
        "sensor_name node_name device_name station_id station_name station logger_id logger site_id "
        "site_name identifier dev_eui serial_number serial kennung bezeichnung sensorname knoten messstelle "
        "identifiant nom capteur nombre identificador nodo nome sensore naam nazwa czujnik název namn navn "
        "nimi név имя название датчик όνομα site"
    ),
    "radius_m": _names(
        "radius range_m range reach coverage reichweite funkreichweite rayon portée alcance raggio portata "
        "raio straal bereik zasięg promień dosah radie räckvidd rækkevidde радиус дальность"
    ),
    "bytes": _names(
        "bytes_waiting data_bytes size_bytes data_size data_volume datenmenge octets volume_de_données"
    ),
    "rate_bytes_per_s": _names(
        "rate bytes_per_s rate_bytes_s data_rate transfer_rate upload_rate link_rate throughput datenrate "
        "übertragungsrate"
    ),
    "transfer_s": _names("transfer transfer_time_s transfer_time upload_time übertragungszeit"),
    "height_m": _names("height antenna_height mast_height antennenhöhe"),
    "compute_s": _names("compute compute_time"),
    "deadline_s": _names("deadline"),
    "radio_profile": _names("radio"),
    "rate_by_distance": [],
    "priority": _names("priorität priorité prioridad prioridade prioriteit priorytet priorita prioritet"),
}

# These mean other things too: "data" is a date in Italian and Polish, and "radio" a radius in Spanish.
# So they count only with a fitting unit, in the header or in the cells.
NAMES_THAT_NEED_A_UNIT = {
    "radius_m": _names("radio"),
    "bytes": _names(
        "data size payload volume backlog file_size data_waiting daten größe données taille datos tamaño "
        "dati dimensione dados tamanho gegevens grootte dane rozmiar данные объём"
    ),
    "rate_bytes_per_s": _names(
        "speed link_speed upload_speed bandwidth bitrate bit_rate débit vitesse velocidad tasa velocità "
        "taxa velocidade snelheid prędkość przepustowość скорость"
    ),
}

QUANTITIES = {
    "radius_m": Quantity.LENGTH,
    "height_m": Quantity.LENGTH,
    "bytes": Quantity.SIZE,
    "rate_bytes_per_s": Quantity.RATE,
    "transfer_s": Quantity.TIME,
    "compute_s": Quantity.TIME,
    "deadline_s": Quantity.TIME,
}

# Words around a name that add nothing to it, as in "GPS Lat" and "Radio range".
FILLER_BEFORE = _names("gps gnss geo wgs84 decimal sensor node device station site radio max")
FILLER_AFTER = _names("gps wgs84 decimal degrees degree deg dec dd ddm dms grad dezimal radio")
