//! Streams every page of a list operation as one CSV file.

use axum::body::Body;
use axum::http::header::{CONTENT_DISPOSITION, CONTENT_TYPE};
use axum::response::{IntoResponse, Response};
use futures::{StreamExt, stream};
use serde_json::Value;

use crate::operation::{Declaration, Request};
use crate::primitives::error::{OrInternal, Result};

const EXPORT_BYTES: usize = 1024 * 1024;

pub async fn serve(declaration: &'static Declaration, mut request: Request) -> Result<Response> {
    request.arguments.insert("limit".to_owned(), 100.into());
    let (call, arguments, route_or_tool) = (request.call.clone(), request.arguments.clone(), request.route_or_tool);
    // An export holds a page and its text for as long as the client takes to read them.
    call.memory().reserve_reply(EXPORT_BYTES).await.inspect_err(|error| call.fail(error))?;
    // The first page is read before the headers are sent, so that an error can still set the HTTP status.
    let first = declaration.invoke(request).await?;
    let fields = declaration.schemas().output["properties"]["data"]["items"]["properties"].as_object();
    let columns: Vec<&str> = fields.into_iter().flatten().map(|(name, _)| name.as_str()).collect();
    let header = lines([columns.iter().map(|name| (*name).to_owned())]);

    let pages = stream::try_unfold(Some(first), move |page| {
        let (mut next, columns) =
            (Request { route_or_tool, ..Request::new(call.clone(), arguments.clone()) }, columns.clone());
        async move {
            let Some(mut page) = page else { return Ok(None) };
            let rows = page["data"].as_array().into_iter().flatten();
            let text = lines(rows.map(|row| columns.iter().map(|column| cell(&row[column]))))?;
            let cursor = page["nextCursor"].take();
            let is_last = cursor.is_null();
            next.arguments.insert("cursor".to_owned(), cursor);
            Ok(Some((text, if is_last { None } else { Some(declaration.invoke(next).await?) })))
        }
    });
    let headers =
        [(CONTENT_TYPE, "text/csv; charset=utf-8"), (CONTENT_DISPOSITION, "attachment; filename=\"audit.csv\"")];
    Ok((headers, Body::from_stream(stream::iter([header]).chain(pages))).into_response())
}

fn lines(rows: impl IntoIterator<Item = impl IntoIterator<Item = String>>) -> Result<Vec<u8>> {
    let mut writer = csv::WriterBuilder::new().terminator(csv::Terminator::CRLF).from_writer(Vec::new());
    rows.into_iter().try_for_each(|row| writer.write_record(row)).or_internal()?;
    writer.into_inner().or_internal()
}

/// Formats one cell. Text that starts like a formula gets a leading apostrophe, so that spreadsheets do not run it.
fn cell(value: &Value) -> String {
    match value {
        Value::Null => String::new(),
        Value::String(text)
            if text.trim_start().starts_with(['=', '+', '-', '@', '＝', '＋', '－', '＠'])
                || text.starts_with(['\t', '\r', '\n']) =>
        {
            format!("'{text}")
        }
        Value::String(text) => text.clone(),
        other => other.to_string(),
    }
}
