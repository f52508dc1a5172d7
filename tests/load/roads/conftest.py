from xml.sax.saxutils import quoteattr

import pytest

import ecp_audit

EAST, NORTH = 0.008983153, 0.009043695  # Degrees in a kilometre, at the equator of WGS 84.


def degrees(x, y):
    return {"lon": round(10 + x * EAST, 7), "lat": round(y * NORTH, 7)}


def tags(text):
    pairs = dict(each.split("=") for each in text.split(",") if each)
    return "".join(f"<tag k={quoteattr(k)} v={quoteattr(v)}/>" for k, v in pairs.items() if v)


class Village:
    """Synthetic maps, with these nodes a kilometre apart. A way is named by its nodes.

    g h i
    d e f
    a b c
    """

    def __init__(self, folder):
        self.path = folder / "roads.osm"
        self.spots = {name: (at % 3, at // 3) for at, name in enumerate("abcdefghi")}

    degrees = staticmethod(degrees)

    def draw(self, ways, nodes=None, turns=()):
        """A turn is its tags, then its from, via and to. Roads are residential: 144 s a side."""
        ways = dict.fromkeys(ways.split(), "") if isinstance(ways, str) else ways
        ids = {name: at for at, name in enumerate([*self.spots, *ways, "?"], 1)}
        lines = ['<osm version="0.6">']
        for name, spot in self.spots.items():
            place = 'lon="{lon:.7f}" lat="{lat:.7f}"'.format(**degrees(*spot))
            lines += [f'<node id="{ids[name]}" {place}>{tags((nodes or {}).get(name, ""))}</node>']
        for name, text in ways.items():
            refs = "".join(f'<nd ref="{ids[node]}"/>' for node in name)
            lines += [f'<way id="{ids[name]}">{refs}{tags("highway=residential," + text)}</way>']
        for at, (text, *members) in enumerate(turns, 1):
            listed = "".join(
                f'<member type="{"way" if name[1:] else "node"}" ref="{ids[name]}" role="{role}"/>'
                for role, names in zip(("from", "via", "to"), members, strict=True)
                for name in names.split()
            )
            lines += [f'<relation id="{at}">{listed}{tags("type=restriction," + text)}</relation>']
        self.path.write_text("\n".join([*lines, "</osm>"]))
        return self

    def instance(self, sites, zones, **keys):
        def places(spots, **more):
            at = (degrees(*self.spots.get(spot, spot)) for spot in spots)
            return [{"id": f"p{n:02}", **each, **more} for n, each in enumerate(at)]

        return {
            "unit": "s",
            "zones": places(zones, demand=1),
            "facilities": places(sites),
            "travel_times": {"roads": str(self.path), "turn_delay": 0, **keys},
        }

    def city(self, sites, zones, **keys):
        return ecp_audit.load_city(self.instance(sites, zones, **keys))

    def seconds(self, site, zone, **keys):
        return pytest.approx(self.city([site], [zone], **keys).travel.matrix()[0, 0], abs=0.03)


@pytest.fixture
def village(tmp_path, monkeypatch):
    monkeypatch.setenv("ECP_AUDIT_CACHE", str(tmp_path / "cache"))
    return Village(tmp_path)
