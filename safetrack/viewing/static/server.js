// The live page's commands to its server, and the numbers that go into them.

// Returns whether the server took the command. A refusal is shown in the element `errorId`.
async function send(route, command, errorId) {
  let refusal = "";
  try {
    const reply = await fetch(route, { method: "POST", headers: { "Content-Type": "application/json" }, body: JSON.stringify(command) });
    if (!reply.ok) refusal = await reply.text();
  } catch {
    refusal = "The page's server does not answer.";
  }
  setText(errorId, refusal);
  return !refusal;
}

const ONE_NUMBER = /^[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?$/i;

// The number in a field, or else null, with an error in the element `errorId`.
// The fields are of type text, since one of type number silently drops what it cannot read, and so makes 5 of "0,5".
function numberIn(field, errorId) {
  const typed = field.value.trim(), isNumber = ONE_NUMBER.test(typed) && Number.isFinite(Number(typed));
  field.ariaInvalid = String(!isNumber);
  if (isNumber) return Number(typed);
  setText(errorId, `${typed ? `"${typed}" is not a number. ` : ""}Write one number, with a point before any decimals, such as 0.5.`);
  return null;
}
