// Which page is shown. The address names the member, so a link to it can be passed on.

export const chosenMember = (user) => user?.member ?? new URLSearchParams(location.hash.slice(1)).get("member");

export const redraw = () => dispatchEvent(new Event("redraw"));
