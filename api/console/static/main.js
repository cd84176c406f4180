// Starts the console, and shows the view that the URL names.

import { call } from "./api.js";
import * as browse from "./browse.js";
import { byId, put } from "./dom.js";
import { follow } from "./feed.js";
import * as history from "./history.js";
import * as query from "./query.js";
import { currentRoute } from "./route.js";
import { startTheme } from "./theme.js";
import * as transactions from "./transactions.js";

const VIEWS = new Map(Object.entries({ browse, query, history, transactions }));

function showView() {
  const route = currentRoute();
  const view = VIEWS.has(route.view) ? route.view : "browse";
  for (const name of VIEWS.keys()) {
    const tab = document.querySelector(`nav a[href^="#${name}"]`);
    byId(name).hidden = name !== view;
    tab.ariaCurrent = name === view ? "page" : null;
    if (name === route.view) tab.href = location.hash; // so that the tab leads back to this place
  }
  VIEWS.get(view).show(route.place);
}

startTheme();
const about = await call("about");
document.title = `${about.title} · snaxdb`;
put(byId("database"), about.title).title = about.title;
byId("readonly").hidden = !about.readonly;
for (const view of VIEWS.values()) view.start(about);
addEventListener("hashchange", showView);
showView();
follow(about.last);
