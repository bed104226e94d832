"""What is relief worth? A limit's price says so for the first unit, and a second solve for a whole upgrade."""

import oefcore

case = oefcore.load_case("ieee118_gas14")
before = oefcore.solve(case, pricing="joint", network="ac")

limits = before.limits
dearest = (limits.limit == "rating").argmax()  # they are listed from the dearest down
branch, rating, price = limits.id[dearest], limits.value[dearest], limits.price[dearest]
print(f"Branch {branch} is full at {rating:g} MVA, and one more saves {price:.2f} per hour.")

for added in (1, 10, 50):
    after = oefcore.solve(case.changed("branches", branch, rating=rating + added), pricing="joint", network="ac")
    changes = oefcore.compare(before, after)
    print(f"{added:>3} MVA more save {-changes.summary.row('objective')['change']:,.2f} per hour.")
print(changes.generators)
