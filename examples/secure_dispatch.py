"""See how unsafe the cheapest dispatch is, and what one that survives every single outage costs."""

import oefcore

case = oefcore.load_case("ieee118_gas14")
case = case.changed("branches", rating_emergency=1.3 * case.branches.rating)

cheapest = oefcore.solve(case, network="dc")
print(oefcore.check(case, cheapest, network="dc", secure="all"))

# No dispatch keeps every emergency rating here, and the message says where. A price lets branches pass them.
print(oefcore.solve(case, network="dc", secure="all").message)
case = case.replace(overload_price=500)

secure = oefcore.solve(case, network="dc", secure="all")
print(secure)
print("violations left:", len(oefcore.check(case, secure, network="dc")))
