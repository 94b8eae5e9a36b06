export { Form, FormFile } from "./form";
export { Params } from "./params";
export { HttpRequest, Soap } from "./request";
export { broadcast, WebSocket } from "./websocket";
