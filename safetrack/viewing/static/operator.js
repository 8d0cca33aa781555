// "Be the operator": the form that changes the reference of the running controller.

class SetPointForm {
  constructor(view) {
    this.view = view;
    byId("setPoint").onsubmit = (event) => {
      event.preventDefault();
      this.submit();
    };
  }

  get fields() {
    return [...byId("aims").querySelectorAll("input")];
  }

  // A field follows the present reference until the user types in it.
  show() {
    const { name, states, reference } = this.view.station;
    fill("aims", [name, states], () => states.map((state) => {
      const label = element("label", state);
      label.append(Object.assign(element("input", ""), { type: "text" }));
      return label;
    }));
    this.fields.forEach((field, i) => { field.defaultValue = reference?.[i] ?? ""; });
  }

  // The other stations keep their present references.
  async submit() {
    const typed = this.fields.map((field) => numberIn(field, "setPointRefusal")), values = [];
    if (typed.includes(null)) return;
    for (const station of this.view.run.stations) {
      const own = station === this.view.station ? typed : station.reference;
      station.positions.forEach((position, i) => { values[position] = own[i]; });
    }
    await send("setpoint", { values }, "setPointRefusal");
  }
}
